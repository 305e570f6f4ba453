"use strict";

const byId = (id) => document.getElementById(id);
const motion = JSON.parse(byId("motion").textContent);
const duration = motion.t[motion.t.length - 1];
const units = document.querySelectorAll("#scene .unit");
const wheels = document.querySelectorAll("#scene .steered");
const panels = document.querySelector(".panels");
const degrees = (angle) => (angle * 180) / Math.PI;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

let time = 0;
let view; // the whole drive's centre, and its metres per pixel
let playing = null;

// A row of `table` at the current time, between the two frames around it.
function interpolated(table) {
  let low = 0;
  let high = motion.t.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (motion.t[middle] <= time) low = middle;
    else high = middle;
  }
  const share = (time - motion.t[low]) / (motion.t[high] - motion.t[low] || 1);
  return table[low].map((value, i) => value + share * (table[high][i] - value));
}

function look(id, { x, y, scale }) {
  const svg = byId(id);
  const [width, height] = [svg.clientWidth * scale, svg.clientHeight * scale];
  svg.setAttribute("viewBox", [x - width / 2, -y - height / 2, width, height].join(" "));
  const power = 10 ** Math.floor(Math.log10(120 * scale));
  const metres = power * [5, 2, 1].find((step) => step * power <= 120.001 * scale);
  const bar = byId(id + "-scale");
  bar.style.width = metres / scale + "px";
  bar.textContent = Number(metres.toPrecision(1)) + " m";
}

function show(seconds) {
  time = clamp(seconds, 0, duration);
  const poses = interpolated(motion.poses);
  units.forEach((unit, i) => {
    const [x, y, yaw] = poses.slice(3 * i);
    unit.setAttribute("transform", `translate(${x} ${y}) rotate(${degrees(yaw)})`);
  });
  interpolated(motion.wheels).forEach((angle, i) => {
    wheels[i].setAttribute("transform", `rotate(${degrees(angle)})`);
  });
  const [x, y, yaw] = poses;
  const [lastX, lastY] = poses.slice(-3);
  const side = Math.min(byId("near").clientWidth, byId("near").clientHeight);
  look("near", { x: (x + lastX) / 2, y: (y + lastY) / 2, scale: (1.8 * motion.length) / side });
  look("whole", view);
  // A dot stands in for a vehicle that is too small to find.
  byId("marker").setAttribute("d", motion.length / view.scale < 40 ? `M${x} ${-y}h0` : "");
  byId("time").value = time;
  byId("readout").textContent =
    `${time.toFixed(1)} s · x ${(x + motion.origin[0]).toFixed(1)} m · ` +
    `y ${(y + motion.origin[1]).toFixed(1)} m · yaw ${degrees(yaw).toFixed(0)}°`;
  panels.style.setProperty("--share", time / duration);
}

function fit() {
  const [left, bottom, right, top] = motion.bounds;
  const svg = byId("whole");
  const scale = 1.15 * Math.max((right - left) / svg.clientWidth, (top - bottom) / svg.clientHeight);
  view = { x: (left + right) / 2, y: (bottom + top) / 2, scale };
  show(time);
}

// Zoom about a point that is `dx` and `dy` pixels from the view's centre.
function zoom(factor, dx = 0, dy = 0) {
  const scale = clamp(view.scale * factor, 1e-4, 1e5);
  view = { x: view.x + dx * (view.scale - scale), y: view.y - dy * (view.scale - scale), scale };
  show(time);
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = "Play";
}

function play() {
  if (time >= duration) show(0);
  byId("play").textContent = "Pause";
  let before = null;
  const step = (now) => {
    show(time + ((now - (before ?? now)) / 1000) * byId("pace").value);
    before = now;
    if (time < duration) playing = requestAnimationFrame(step);
    else pause();
  };
  playing = requestAnimationFrame(step);
}

byId("play").onclick = () => (playing === null ? play() : pause());
byId("time").oninput = (event) => show(Number(event.target.value));
byId("fit").onclick = fit;
byId("closer").onclick = () => zoom(0.5);
byId("further").onclick = () => zoom(2);
byId("whole").onpointerdown = (event) => byId("whole").setPointerCapture(event.pointerId);
byId("whole").onpointermove = (event) => {
  if (!event.buttons) return;
  view.x -= event.movementX * view.scale;
  view.y += event.movementY * view.scale;
  show(time);
};
byId("whole").onwheel = (event) => {
  if (!event.ctrlKey && !event.metaKey) return; // the plain wheel scrolls the page
  event.preventDefault();
  const box = byId("whole").getBoundingClientRect();
  const [dx, dy] = [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2];
  zoom(Math.exp(clamp(event.deltaY / 300, -1, 1)), dx, dy);
};
for (const plot of document.querySelectorAll(".plot")) {
  plot.onpointerdown = plot.onpointermove = (event) => {
    if (!event.buttons) return;
    const box = plot.getBoundingClientRect();
    const [left, right] = ["--left", "--right"].map((key) => +panels.style.getPropertyValue(key));
    show((((event.clientX - box.x) / box.width - left) / (right - left)) * duration);
  };
}
window.onresize = () => show(time);
fit();
