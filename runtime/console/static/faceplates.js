// A faceplate for each loop, one for the signals without a loop, and one for the recipe.

import { amount, element, show, unitName } from "./elements.js";
import { Plate } from "./plate.js";
import { clock } from "./time.js";
import { addTuning } from "./tuning.js";

const LOCKS = { trip: "reset first", auto: "manual only", local: "PLC in local", dose: "dosing" };
const RECIPE_STATES = {
  running: "running",
  held: "held",
  waiting: "waiting for the reading",
  stopped: "stopped until its loop is in auto",
  overridden: "replaced by your setpoint",
};

const named = (list, name) => list.find((one) => one.name === name);
const line = (...parts) => element("div", { className: "line" }, ...parts);
const span = (className, ...parts) => element("span", { className }, ...parts);

// Returns the function that shows a status on them.
export function buildFaceplates(plan, parent) {
  const plates = plan.loops.map((loop) => loopPlate(plan, loop));
  const free = (key) => (signal) => !plan.loops.some((loop) => loop[key].includes(signal.name));
  const sensors = plan.sensors.filter(free("measures"));
  const actuators = plan.actuators.filter(free("actuators"));
  if (sensors.length + actuators.length) {
    const plate = new Plate("Without a loop");
    for (const sensor of sensors) addSensor(plate, sensor);
    for (const actuator of actuators) addActuator(plate, actuator);
    plates.push(plate);
  }
  if (plan.sensors.some((sensor) => sensor.has_profile)) plates.push(recipePlate(plan));
  parent.append(...plates.map((plate) => plate.section));
  return (status) => plates.forEach((plate) => plate.updates.forEach((update) => update(status)));
}

function loopPlate(plan, loop) {
  const wiring = loop.inner_sensor ? "cascade" : loop.split.length ? "split range" : "";
  const plate = new Plate(loop.name, [loop.controller, wiring].filter(Boolean).join(", "));
  const badge = element("b");
  const buttons = ["Auto", "Manual"].map((text) =>
    plate.button(text, { kind: "mode", target: loop.name, value: text.toLowerCase() }),
  );
  plate.heading.append(badge, span("choice", ...buttons));
  plate.updates.push((status) => {
    const mode = status.modes[loop.name];
    if (mode === "safe") show(badge, "SAFE (TRIP)", "danger");
    else show(badge, mode.toUpperCase());
    for (const button of buttons) button.ariaPressed = button.textContent.toLowerCase() === mode;
  });
  for (const name of loop.measures) addSensor(plate, named(plan.sensors, name));
  for (const name of loop.actuators) addActuator(plate, named(plan.actuators, name));
  if (loop.inner_sensor) addCascade(plate, plan, loop);
  addTuning(plate, loop.name);
  return plate;
}

function addSensor(plate, sensor) {
  const [reading, setpoint] = [span("reading"), span("number")];
  const lines = [line(element("b", {}, sensor.name), reading)];
  const source = span("remark", `from ${sensor.outer_loop}`);
  if (sensor.outer_loop || sensor.has_setpoint) {
    const entry = sensor.outer_loop ? [] : [plate.entry("setpoint", sensor.name)];
    lines.push(line(span("", "Setpoint ", sensor.outer_loop ? source : ""), setpoint, ...entry));
  }
  const caution = span("remark");
  plate.add(...lines, caution);
  plate.updates.push((status) => {
    const now = status.sensors[sensor.name];
    const alarms = status.alarms.filter((alarm) => alarm.active && alarm.source === sensor.name);
    const tripped = alarms.some((alarm) => alarm.kind === "trip") && status.trip?.standing_cause;
    const alarmed = alarms.some((alarm) => alarm.kind === "alarm");
    const tone = tripped ? "danger" : alarmed ? "warning" : "";
    if (now.quality === "good") show(reading, amount(now.value, sensor.unit), tone);
    else show(reading, `BAD: ${now.quality}`, tone || "warning");
    const ahead = tripAhead(now.setpoint, sensor);
    show(setpoint, amount(now.setpoint, sensor.unit), ahead && "warning");
    const unarmed = now.armed ? "" : `no alarm or trip until ${sensor.armed_if}`;
    show(caution, ahead || unarmed, ahead && "warning");
    caution.hidden = !(ahead || unarmed);
  });
}

// A slip such as 750 for 75.0 is accepted unless the rig has a setpoint_range.
function tripAhead(setpoint, { limits, unit }) {
  if (setpoint === null) return "";
  const words = (side, limit) => `THIS SETPOINT LEADS TO A TRIP ${side} ${amount(limit, unit)}`;
  if (setpoint >= limits.trip_above) return words("above", limits.trip_above);
  return setpoint <= limits.trip_below ? words("below", limits.trip_below) : "";
}

function addActuator(plate, actuator) {
  const {
    name,
    unit,
    range: [low, high],
  } = actuator;
  const [output, state, fill] = [span("number"), span("remark"), element("div")];
  const whyNot = (status) => LOCKS[status.actuators[name].locked_by] ?? "";
  const safe = actuator.safe === "hold" ? "stays in a trip" : `safe at ${actuator.safe}`;
  const scale = `${low} to ${high} ${unitName(unit)}`.trim() + `, ${safe}`;
  plate.add(
    line(element("b", {}, name), output, plate.entry("output", name, whyNot)),
    element("div", { className: "bar" }, fill),
    element("div", { className: "heading" }, span("remark", scale), state),
  );
  plate.updates.push((status) => {
    const now = status.actuators[name];
    const [value, switched] = [now.share ?? now.output, now.output > low ? "ON" : "OFF"];
    const share = now.share === null ? "" : `, ${amount(now.share, unit)}`;
    show(output, now.switched ? switched + share : amount(value, unit));
    fill.style.width = `${(100 * (value - low)) / (high - low)}%`;
    show(state, ...actuatorState(status, actuator));
  });
}

function actuatorState(status, actuator) {
  const { name, unit } = actuator;
  const device = Object.values(status.devices).find(({ signals }) => signals.includes(name));
  const now = status.actuators[name];
  const readback = now.readback === null ? "" : `read back ${amount(now.readback, unit)}`;
  if (device && !device.ok) return ["NOT CONFIRMED by its device", "warning"];
  if (status.shadow) return [`not written; ${readback}`];
  if (status.alarms.some((alarm) => alarm.active && alarm.source === name)) {
    return [`NOT FOLLOWING: ${readback}`, "warning"];
  }
  if (name in status.not_safe) return [`NOT KNOWN TO BE SAFE: ${status.not_safe[name]}`, "danger"];
  if (now.blocked && !status.trip) {
    const wanted = now.demand !== actuator.safe;
    return [`${wanted ? "BLOCKED" : "blocked"}: ${now.blocked}`, wanted ? "warning" : ""];
  }
  if (now.limited_by === "guard") return [`held back for the limit of ${now.keeps}`];
  if (now.limited_by) return [`${now.limited_by.replace("_", " ")} ${actuator[now.limited_by]}`];
  if (now.saturation === "rate") return [`rate-limited, going to ${amount(now.demand, unit)}`];
  if (now.saturated) return [`SATURATED ${now.saturated}`, "warning"];
  return [""]; // a read-back is a scan behind, and would only look like a fault
}

function addCascade(plate, plan, loop) {
  const sensor = named(plan.sensors, loop.inner_sensor);
  const inner = plan.loops.find((one) => one.measures.includes(sensor.name));
  const [output, state] = [span("number"), span("remark")];
  const whyNot = (status) => {
    if (status.trip) return "reset first";
    return status.modes[loop.name] === "manual" ? "" : "manual only";
  };
  const entry = plate.entry("setpoint", sensor.name, whyNot);
  plate.add(
    line(element("b", {}, `${sensor.name} setpoint`), output, entry),
    element("div", { className: "heading" }, span("remark", `output, to ${inner.name}`), state),
  );
  plate.updates.push((status) => {
    const { setpoint: value, saturated: end } = status.sensors[sensor.name];
    show(output, amount(value, sensor.unit));
    if (status.modes[loop.name] !== "auto") show(state, "");
    else if (status.modes[inner.name] !== "auto") {
      show(state, `NO EFFECT: ${inner.name} is not in auto`, "warning");
    } else show(state, end ? `SATURATED ${end}` : "", end ? "warning" : "");
  });
}

function recipePlate(plan) {
  const plate = new Plate("Recipe");
  const hold = plate.button("Hold", { kind: "recipe", value: "hold" });
  const resume = plate.button("Resume", { kind: "recipe", value: "resume" });
  plate.heading.append(span("choice", hold, resume));
  for (const { name } of plan.sensors.filter((sensor) => sensor.has_profile)) {
    const text = element("span");
    plate.add(line(element("b", {}, name), text));
    plate.updates.push((status) => {
      const { state, time } = status.recipe[name];
      show(text, `at ${clock(time)}, ${RECIPE_STATES[state]}`);
    });
  }
  const caution = span("remark", "Resume drops your setpoints, and returns to the recipe's.");
  plate.verdict.before(caution);
  plate.updates.push((status) => {
    const states = Object.values(status.recipe).map(({ state }) => state);
    hold.ariaPressed = states.includes("held");
    caution.hidden = !states.includes("overridden");
  });
  return plate;
}
