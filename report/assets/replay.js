// Plays the data that report/replay.py packs. Users' ids reach the page only through textContent.
"use strict";

const TYPES = { f4: Float32Array, u2: Uint16Array, u4: Uint32Array };
const INK = "#1b1f24";

async function unpack(text) {
  const binary = atob(text), packed = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) packed[i] = binary.charCodeAt(i);
  const stream = new ReadableStream({ start(queue) { queue.enqueue(packed); queue.close(); } });
  const buffer = await new Response(stream.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  let at = 4 + new DataView(buffer).getUint32(0, true);
  const data = JSON.parse(new TextDecoder().decode(buffer.slice(4, at)));
  for (const [name, type, length] of data.arrays) {
    data[name] = new TYPES[type](buffer.slice(at, (at += length * TYPES[type].BYTES_PER_ELEMENT)));
  }
  return data;
}

function offsets(counts) {
  const sums = new Uint32Array(counts.length + 1);
  counts.forEach((count, i) => (sums[i + 1] = sums[i] + count));
  return sums;
}

// The last index from `low` and before `high` whose time is not after t, or low - 1.
function lastBy(times, low, high, t) {
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (times[middle] <= t) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

function clock(seconds) {
  const whole = Math.round(seconds), two = (n) => String(n).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}

// Where everybody is at one time. A vehicle's kind is 0 if it stands empty, -1 off duty, and otherwise 1 + its load.
class Fleet {
  constructor(data) {
    const size = data.home.length, firstLink = offsets(data.linksOfLeg);
    this.data = data;
    this.firstPassage = offsets(data.legsOfVehicle).map((leg) => firstLink[leg]);
    this.firstLoad = offsets(data.loadsOfVehicle);
    this.enter = new Float32Array(data.link.length);
    this.leave = new Float32Array(data.link.length);
    data.legStart.forEach((start, leg) => {
      const weight = (p) => data.linkTime[data.link[p]] + 1e-6;
      let total = 0, time = start;
      for (let p = firstLink[leg]; p < firstLink[leg + 1]; p++) total += weight(p);
      for (let p = firstLink[leg]; p < firstLink[leg + 1]; p++) {
        this.enter[p] = time;
        this.leave[p] = time += ((data.legEnd[leg] - start) * weight(p)) / total;
      }
    });
    [this.x, this.y] = [new Float32Array(size), new Float32Array(size)];
    [this.kind, this.people] = [new Int8Array(size), new Uint32Array(size)];
  }

  moveTo(t) {
    const { data, enter, leave, firstPassage, firstLoad } = this;
    for (let v = 0; v < this.kind.length; v++) {
      this.kind[v] = -1;
      if (t < data.onDuty[v] || t > data.offDuty[v]) continue;
      const p = lastBy(enter, firstPassage[v], firstPassage[v + 1], t), begun = p >= firstPassage[v];
      const from = begun ? data.source[data.link[p]] : data.home[v], to = begun ? data.target[data.link[p]] : from;
      const driving = begun && t < leave[p], part = driving ? (t - enter[p]) / (leave[p] - enter[p]) : 1;
      this.x[v] = data.x[from] + part * (data.x[to] - data.x[from]);
      this.y[v] = data.y[from] + part * (data.y[to] - data.y[from]);
      this.people[v] = data.people[lastBy(data.loadTime, firstLoad[v], firstLoad[v + 1], t)];
      this.kind[v] = this.people[v] || driving ? Math.min(1 + this.people[v], data.loads.length) : 0;
    }
    this.riders = [[], []]; // waiting, and rejected
    for (let r = 0; r < data.riderNode.length; r++) {
      if (data.riderSince[r] <= t && t < data.riderUntil[r]) this.riders[data.riderRejected[r]].push(r);
    }
  }
}

// The part of the map that is seen. Screen coordinates are the canvas's own pixels.
class View {
  constructor(data) {
    const range = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
    [this.left, this.right] = range(data.x);
    [this.bottom, this.top] = range(data.y);
    this.fit();
  }

  fit() {
    [this.zoom, this.x, this.y] = [1, (this.left + this.right) / 2, (this.bottom + this.top) / 2];
  }

  resize(width, height) {
    [this.width, this.height] = [width, height];
    const fitted = 0.92 * Math.min(width / (this.right - this.left), height / (this.top - this.bottom));
    this.fitted = Number.isFinite(fitted) ? fitted : 1;
  }

  get scale() { return this.fitted * this.zoom; }
  screenX(x) { return this.width / 2 + (x - this.x) * this.scale; }
  screenY(y) { return this.height / 2 - (y - this.y) * this.scale; }

  pan(dx, dy) {
    this.x -= dx / this.scale;
    this.y += dy / this.scale;
  }

  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    this.pan(this.width / 2 - x, this.height / 2 - y);
    this.zoom = Math.min(Math.max(this.zoom * factor, 0.5), 500);
    this.pan(x - this.width / 2, y - this.height / 2);
  }
}

// Draws the map. A city's fleet is too many shapes for a canvas in one frame, so marks are stamped as pixels.
class Painter {
  constructor(canvas, data, fleet, view) {
    Object.assign(this, { canvas, data, fleet, view, pen: canvas.getContext("2d", { willReadFrequently: true }) });
    this.vehicleColours = [data.colours.standing, ...data.loads.map(([, colour]) => colour)];
  }

  // The roads, the stations, the scale and the chosen vehicle's path change only with the view.
  drawGround(chosen) {
    const { pen, data, view, canvas } = this, ratio = devicePixelRatio;
    const stroke = (links, from, to, colour, width) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width * ratio });
      for (let first = from; first < to; first += 500) {
        pen.beginPath();
        for (let i = first; i < Math.min(first + 500, to); i++) {
          const a = data.source[links ? links[i] : i], b = data.target[links ? links[i] : i];
          pen.moveTo(view.screenX(data.x[a]), view.screenY(data.y[a]));
          pen.lineTo(view.screenX(data.x[b]), view.screenY(data.y[b]));
        }
        pen.stroke();
      }
    };
    pen.fillStyle = "#fff";
    pen.fillRect(0, 0, canvas.width, canvas.height);
    if (data.streets) stroke(null, 0, data.source.length, data.colours.road, 1);
    else stroke(data.link, 0, Math.min(data.link.length, 20000), data.colours.road, 1);
    if (chosen >= 0) stroke(data.link, this.fleet.firstPassage[chosen], this.fleet.firstPassage[chosen + 1], INK, 2);
    const rough = (110 * ratio) / view.scale, power = 10 ** Math.floor(Math.log10(rough));
    const metres = power * [5, 2, 1].find((step) => step * power <= rough * 1.001);
    Object.assign(pen, { fillStyle: INK, font: `${12 * ratio}px system-ui, sans-serif` });
    pen.fillRect(12 * ratio, canvas.height - 12 * ratio, metres * view.scale, 2 * ratio);
    const length = metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`;
    pen.fillText(length, 12 * ratio, canvas.height - 18 * ratio);
    this.ground = pen.getImageData(0, 0, canvas.width, canvas.height);
    this.frame = pen.createImageData(this.ground);
    this.pixels = new Uint32Array(this.frame.data.buffer);
    const usual = Math.min(5, Math.max(1.1, 110 / Math.sqrt(Math.min(data.home.length, 30000) + 1)));
    const r = Math.min(6, usual * Math.max(view.zoom, 1) ** 0.5) * ratio, box = Math.round(r + 2 * ratio);
    const shape = (size, inside) => {
      const steps = [], reach = Math.ceil(size);
      for (let y = -reach; y <= reach; y++) {
        for (let x = -reach; x <= reach; x++) if (inside(x, y, size)) steps.push(y * canvas.width + x);
      }
      return { reach, steps: Int32Array.from(steps) };
    };
    this.shapes = {
      dot: shape(r, (x, y, s) => x * x + y * y <= s * s + 0.5),
      triangle: shape(r + 0.5, (x, y, s) => y <= 0.7 * s && Math.abs(x) <= (y + s) * 0.6),
      cross: shape(r + 2, (x, y) => Math.abs(Math.abs(x) - Math.abs(y)) <= ratio * 0.9),
      square: shape(box, (x, y, s) => Math.max(Math.abs(x), Math.abs(y)) > s - ratio),
    };
  }

  stamp(x, y, { reach, steps }, colour) {
    const { view, pixels } = this, column = Math.round(view.screenX(x)), row = Math.round(view.screenY(y));
    if (!(column >= reach && row >= reach && column < view.width - reach && row < view.height - reach)) return;
    const middle = row * view.width + column;
    for (let i = 0; i < steps.length; i++) pixels[middle + steps[i]] = colour;
  }

  // Gives the numbers in the order of the key: vehicles by kind, waiting, rejected, stations.
  drawFrame() {
    const { data, fleet, shapes } = this, counts = this.vehicleColours.map(() => 0);
    const pixel = (hex) => new Uint32Array(Uint8Array.of(...hex.match(/\w\w/g).map((h) => parseInt(h, 16)), 255).buffer)[0];
    const atNodes = (nodes, shape, hex) => {
      const colour = pixel(hex);
      for (const node of nodes) this.stamp(data.x[node], data.y[node], shape, colour);
    };
    const colours = this.vehicleColours.map(pixel), [waiting, rejected] = fleet.riders;
    this.frame.data.set(this.ground.data);
    for (const standing of [true, false]) {
      for (let v = 0; v < fleet.kind.length; v++) {
        const kind = fleet.kind[v];
        if (kind < 0 || (kind === 0) !== standing) continue;
        counts[kind]++;
        this.stamp(fleet.x[v], fleet.y[v], shapes.dot, colours[kind]);
      }
      if (standing) atNodes(waiting.map((r) => data.riderNode[r]), shapes.triangle, data.colours.waiting);
    }
    atNodes(rejected.map((r) => data.riderNode[r]), shapes.cross, data.colours.rejected);
    atNodes(data.stations, shapes.square, INK);
    this.pen.putImageData(this.frame, 0, 0);
    return [...counts, waiting.length, rejected.length, data.stations.length];
  }
}

class Player {
  constructor(root, data) {
    const find = (selector) => root.querySelector(selector);
    Object.assign(this, { data, canvas: find("canvas"), tip: find(".tip"), slider: find("input"), chosen: -1 });
    Object.assign(this, { button: find("[data-do=play]"), speed: find("select"), clock: find("output") });
    [this.fleet, this.view] = [new Fleet(data), new View(data)];
    this.painter = new Painter(this.canvas, data, this.fleet, this.view);
    this.slider.max = data.seconds;
    this.time = data.seconds / 4;
    const speeds = [1, 5, 15, 30, 60, 120, 300, 900, 3600];
    for (const speed of speeds) this.speed.add(new Option(`${speed}×`, speed));
    this.speed.value = speeds.find((speed) => data.seconds / speed <= 120) ?? speeds.at(-1);
    this.counts = this.makeKey(find(".key"));
    this.listen(root);
    this.button.disabled = false;
  }

  makeKey(list) {
    const { colours, loads, riderRejected, stations, people } = this.data;
    const fullest = people.reduce((a, b) => Math.max(a, b), 0);
    const entries = [
      ["dot", colours.standing, "Standing, empty", true],
      ...loads.map(([text, colour], load) => ["dot", colour, load ? text : "Driving, empty", load <= fullest]),
      ["triangle", colours.waiting, "Waiting riders", true],
      ["cross", colours.rejected, "Just rejected", riderRejected.includes(1)],
      ["square", INK, "Stations", stations.length > 0],
    ];
    return entries.map(([shape, colour, text, shown]) => {
      const [item, mark, count] = ["li", "i", "b"].map((tag) => document.createElement(tag));
      [mark.className, mark.style.color] = [shape, colour];
      item.append(mark, text, count);
      if (shown) list.append(item);
      return count;
    });
  }

  listen(root) {
    const { canvas, view } = this, ratio = () => canvas.width / canvas.clientWidth;
    const spot = (event) => [event.offsetX * ratio(), event.offsetY * ratio()];
    const moves = { in: () => view.zoomBy(1.6), out: () => view.zoomBy(1 / 1.6), fit: () => view.fit() };
    for (const [name, move] of Object.entries(moves)) {
      root.querySelector(`[data-do=${name}]`).onclick = () => this.changeView(move);
    }
    this.button.onclick = () => this.play(!this.playing);
    this.slider.oninput = () => {
      this.time = +this.slider.value;
      this.redraw();
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.changeView(() => view.zoomBy(event.deltaY < 0 ? 1.25 : 0.8, ...spot(event)));
    };
    let held = null, dragged = 0;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      [held, dragged] = [spot(event), 0];
    };
    canvas.onpointermove = (event) => {
      const [x, y] = spot(event);
      if (!held) return this.point(x, y, event);
      dragged += Math.hypot(x - held[0], y - held[1]);
      this.changeView(() => view.pan(x - held[0], y - held[1]));
      held = [x, y];
    };
    canvas.onpointerup = (event) => {
      held = null;
      if (dragged > 4) return;
      this.changeView(() => (this.chosen = this.point(...spot(event), event)));
    };
    canvas.onpointercancel = () => (held = null);
    canvas.onpointerleave = () => (this.tip.hidden = true);
    new ResizeObserver(() => this.resize()).observe(canvas);
  }

  resize() {
    const { canvas } = this;
    if (!canvas.clientWidth) return this.play(false);
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    this.changeView(() => this.view.resize(canvas.width, canvas.height));
  }

  changeView(change) {
    change();
    this.stale = true;
    this.redraw();
  }

  // Names what is nearest to the pointer, and gives the vehicle, or -1.
  point(x, y, event) {
    const { data, fleet, view, tip } = this;
    let best = { distance: 12 * devicePixelRatio, vehicle: -1, text: "" };
    const offer = (atX, atY, vehicle, text) => {
      const distance = Math.hypot(view.screenX(atX) - x, view.screenY(atY) - y);
      if (distance < best.distance) best = { distance, vehicle, text: text() };
    };
    fleet.riders?.flat().forEach((r) => {
      const state = data.riderRejected[r] ? "was rejected" : `has waited ${Math.round(this.time - data.riderSince[r])} s`;
      offer(data.x[data.riderNode[r]], data.y[data.riderNode[r]], -1, () => `Request ${data.riders[r]} ${state}`);
    });
    fleet.kind.forEach((kind, v) => {
      if (kind >= 0) offer(fleet.x[v], fleet.y[v], v, () => `Vehicle ${data.vehicles[v]}: ${fleet.people[v]} on board`);
    });
    [tip.textContent, tip.hidden] = [best.text, !best.text];
    [tip.style.left, tip.style.top] = [`${event.offsetX + 14}px`, `${event.offsetY + 14}px`];
    return best.vehicle;
  }

  play(playing) {
    if (playing && this.time >= this.data.seconds) this.time = 0;
    [this.playing, this.shownAt, this.button.textContent] = [playing, null, playing ? "Pause" : "Play"];
    if (playing) this.redraw();
  }

  redraw() {
    this.request ||= requestAnimationFrame((now) => {
      this.request = 0;
      if (!this.view.width) return;
      if (this.playing) {
        // A tab in the background gets no frames, and must not jump ahead on its return.
        const step = (Math.min(now - (this.shownAt ?? now), 250) / 1000) * this.speed.value;
        [this.time, this.shownAt] = [Math.min(this.time + step, this.data.seconds), now];
        if (this.time < this.data.seconds) this.redraw();
        else this.play(false);
      }
      if (this.stale) this.painter.drawGround(this.chosen);
      this.stale = false;
      this.fleet.moveTo(this.time);
      this.painter.drawFrame().forEach((count, i) => (this.counts[i].textContent = count.toLocaleString("en")));
      [this.slider.value, this.clock.textContent] = [this.time, clock(this.data.start + this.time)];
    });
  }
}

for (const root of document.querySelectorAll(".replay")) {
  unpack(root.querySelector("script").textContent).then(
    (data) => new Player(root, data),
    () => (root.textContent = "This browser cannot unpack the replay. Use one from mid-2023 or later."),
  );
}
