(* The PLC's half of the reactorloop watchdog, in IEC 61131-3 Structured Text.
   It has not been run on a PLC. Test it on yours before you rely on it; see plc.md. *)

FUNCTION_BLOCK ReactorloopWatchdog
VAR_INPUT
    Heartbeat : INT;            (* the tag heartbeat *)
    Timeout : TIME := T#10s;    (* the rig's safety.watchdog *)
END_VAR
VAR_OUTPUT
    Armed : BOOL;               (* the heartbeat has changed since the PLC started *)
    Expired : BOOL;             (* hold the safe values *)
    PlcHeartbeat : INT;         (* for the tag plc_heartbeat *)
END_VAR
VAR
    Started : BOOL;
    Changed : BOOL;
    LastHeartbeat : INT;
    Standstill : TON;
END_VAR

(* A count that was retained through a restart is no sign of life. *)
Changed := Started AND (Heartbeat <> LastHeartbeat);
Started := TRUE;
LastHeartbeat := Heartbeat;
Armed := Armed OR Changed;

Standstill(IN := Armed AND NOT Changed, PT := Timeout);
Expired := Standstill.Q;

IF PlcHeartbeat >= 32767 THEN
    PlcHeartbeat := 0;
ELSE
    PlcHeartbeat := PlcHeartbeat + 1;
END_IF;
END_FUNCTION_BLOCK


(* An example. Call the block in every cycle, before the outputs are set.
   The tags are not retained, and start at their safe values. *)
PROGRAM Reactor
VAR
    HeartbeatTag : INT;
    PlcHeartbeatTag : INT;
    HeaterTag : REAL := 0.0;
    HeaterOutput : REAL;
    Watchdog : ReactorloopWatchdog;
END_VAR

Watchdog(Heartbeat := HeartbeatTag, Timeout := T#10s);
PlcHeartbeatTag := Watchdog.PlcHeartbeat;

(* Overwrite the tag itself, so that the next run starts from the safe value, not a stale one. *)
IF Watchdog.Expired THEN
    HeaterTag := 0.0;
END_IF;
HeaterOutput := HeaterTag;
END_PROGRAM
