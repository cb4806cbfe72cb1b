// A faceplate for each loop, one for the signals without a loop, and one for the recipe.

import { amount, clock, element, show, unitName } from "./elements.js";
import { send, tell } from "./requests.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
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
    for (const actuator of actuators) addActuator(plate, plan, actuator, null);
    plates.push(plate);
  }
  if (plan.sensors.some((sensor) => sensor.has_profile)) plates.push(recipePlate(plan));
  parent.append(...plates.map((plate) => plate.section));
  return (status) => plates.forEach((plate) => plate.updates.forEach((update) => update(status)));
}

class Plate {
  constructor(title, remark = "") {
    const name = element("h2", {}, `${title} `, element("small", {}, remark));
    this.heading = element("div", { className: "heading" }, name);
    this.verdict = element("output");
    const fields = element("fieldset", {}, this.heading, this.verdict);
    this.section = element("section", { className: "plate", ariaLabel: title }, fields);
    this.updates = [];
  }

  add(...lines) {
    this.verdict.before(element("div", { className: "signal" }, ...lines));
  }

  button(text, command) {
    return element("button", { onclick: () => send(command, this.verdict) }, text);
  }

  // The field never shows the live value, so no refresh has anything to overwrite.
  entry(kind, target, whyNot = () => "") {
    const field = element("input", { ariaLabel: `New ${kind} of ${target}`, autocomplete: "off" });
    const button = element("button", {}, "Set");
    const onsubmit = async (event) => {
      event.preventDefault();
      const typed = field.value;
      const value = Number(typed);
      if (!NUMBER.test(typed.trim()) || !Number.isFinite(value)) {
        const remedy = "Write one such as 52.5, with a point and no unit.";
        tell(this.verdict, `Not sent: “${typed}” is not a number. ${remedy}`, "warning");
      } else if ((await send({ kind, target, value }, this.verdict)) && field.value === typed) {
        field.value = "";
      }
    };
    this.updates.push((status) => {
      const reason = whyNot(status);
      field.disabled = button.disabled = Boolean(reason);
      field.placeholder = reason || `new ${kind}`;
    });
    return element("form", { onsubmit }, field, button);
  }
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
  for (const name of loop.actuators) addActuator(plate, plan, named(plan.actuators, name), loop);
  if (loop.inner_sensor) addCascade(plate, plan, loop);
  return plate;
}

function addSensor(plate, sensor) {
  const [reading, setpoint] = [span("reading"), span("number")];
  const lines = [line(element("b", {}, sensor.name), reading)];
  const source = span("remark", `from ${sensor.outer_loop}`);
  if (sensor.outer_loop || sensor.has_profile) {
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
    show(caution, ahead, "warning");
    caution.hidden = !ahead;
  });
}

// A slip such as 750 for 75.0 is accepted unless the rig has a setpoint_range.
function tripAhead(setpoint, { limits, unit }) {
  if (setpoint === null) return "";
  const words = (side, limit) => `THIS SETPOINT LEADS TO A TRIP ${side} ${amount(limit, unit)}`;
  if (setpoint >= limits.trip_above) return words("above", limits.trip_above);
  return setpoint <= limits.trip_below ? words("below", limits.trip_below) : "";
}

function addActuator(plate, plan, actuator, loop) {
  const {
    name,
    unit,
    range: [low, high],
  } = actuator;
  const [output, state, fill] = [span("number"), span("remark"), element("div")];
  const whyNot = (status) => {
    if (status.trip) return "reset first";
    return loop && status.modes[loop.name] !== "manual" ? "manual only" : "";
  };
  const scale = `${low} to ${high} ${unitName(unit)}`.trim() + `, safe at ${actuator.safe}`;
  plate.add(
    line(element("b", {}, name), output, plate.entry("output", name, whyNot)),
    element("div", { className: "bar" }, fill),
    element("div", { className: "heading" }, span("remark", scale), state),
  );
  plate.updates.push((status) => {
    const now = status.actuators[name];
    show(output, amount(now.output, unit));
    fill.style.width = `${(100 * (now.output - low)) / (high - low)}%`;
    show(state, ...actuatorState(status, actuator));
  });
}

function actuatorState(status, { name, unit }) {
  const now = status.actuators[name];
  const readback = now.readback === null ? "" : `read back ${amount(now.readback, unit)}`;
  if (!status.link.ok) return ["NOT CONFIRMED by the PLC", "warning"];
  if (status.shadow) return [`not written; ${readback}`];
  if (status.alarms.some((alarm) => alarm.active && alarm.source === name)) {
    return [`NOT FOLLOWING: ${readback}`, "warning"];
  }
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
