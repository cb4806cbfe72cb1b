// Times in words, and waiting.

let start = 0; // of the run, in ms since 1970

export const setStart = (text) => (start = Date.parse(text));

// A simulation counts the plant's seconds from its start, as its batch record does.
const moment = (seconds) => new Date(start + 1000 * seconds);
const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");

export const clock = (seconds) =>
  `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;

export function timeOfDay(seconds, exact = true) {
  const day = moment(seconds);
  const parts = [day.getHours(), day.getMinutes(), ...(exact ? [day.getSeconds()] : [])];
  return parts.map(two).join(":");
}

export const weekday = (seconds) => moment(seconds).toLocaleDateString([], { weekday: "short" });
export const date = (seconds) =>
  moment(seconds).toLocaleDateString([], { day: "numeric", month: "short" });
export const when = (seconds) => `${weekday(seconds)} ${timeOfDay(seconds)}`;

// The seconds of the run at which the clock shows a whole number of `step` seconds.
export function roundTimes(first, last, step) {
  const shift = start / 1000 - 60 * moment(first).getTimezoneOffset();
  const times = [];
  for (let time = Math.ceil((first + shift) / step) * step - shift; time <= last; time += step) {
    times.push(time + 0.002); // or rounding would show the second before
  }
  return times;
}

export function lasting(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return minutes < 100 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// A hidden tab's own timers may run only once a minute, and an alarm cannot wait for that.
const ticker = new Worker("/ticker.js");
const sleepers = new Set();
ticker.onmessage = () => sleepers.forEach((look) => look());

export function pause(ms) {
  const due = performance.now() + ms;
  return new Promise((resolve) => {
    const wake = () => (sleepers.delete(look), resolve());
    const look = () => performance.now() >= due && wake();
    sleepers.add(look);
    setTimeout(wake, ms);
  });
}
