// The replay's controls. Users' ids reach the page only through textContent.

function clock(seconds) {
  const whole = Math.round(seconds), two = (n) => String(n).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}

function duration(seconds) {
  const whole = Math.round(seconds);
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${String(whole % 60).padStart(2, "0")} s`;
}

class Player {
  constructor(root, data) {
    const find = (selector) => root.querySelector(selector);
    Object.assign(this, { data, canvas: find("canvas"), tip: find(".tip"), slider: find("input[type=range]"), chosen: -1 });
    Object.assign(this, { button: find("[data-do=play]"), speed: find("select"), clock: find("output") });
    Object.assign(this, { picker: find(".pick input"), calls: find(".calls") });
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
    this.picker.oninput = () => this.choose(this.data.vehicles.indexOf(this.picker.value.trim()));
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
      this.choose(this.point(...spot(event), event));
      this.picker.value = this.data.vehicles[this.chosen] ?? "";
    };
    canvas.onpointercancel = () => (held = null);
    canvas.onpointerleave = () => (this.tip.hidden = true);
    new ResizeObserver(() => this.resize()).observe(canvas);
  }

  // Shows a vehicle's path, and lists its calls. A click on one of those goes to its time.
  choose(vehicle) {
    const { data, fleet } = this;
    this.calls.replaceChildren();
    for (let call = fleet.firstCall[vehicle]; call < fleet.firstCall[vehicle + 1]; call++) {
      const item = document.createElement("li"), request = data.requests[data.callRequest[call] - 1] ?? "";
      const time = clock(data.clockStart + data.callTime[call]).slice(0, -3);
      item.textContent = `${time} ${data.actions[data.callAction[call]]} ${request}`;
      item.onclick = () => this.changeView(() => (this.time = Math.min(Math.max(data.callTime[call], 0), data.seconds)));
      this.calls.append(item);
    }
    this.changeView(() => (this.chosen = vehicle));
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
      const state = data.riderRejected[r] ? "was rejected" : `has waited ${duration(this.time - data.riderSince[r])}`;
      offer(data.x[data.riderNode[r]], data.y[data.riderNode[r]], -1, () => `Request ${data.requests[data.riderRequest[r]]} ${state}`);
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
      [this.slider.value, this.clock.textContent] = [this.time, clock(this.data.clockStart + this.time)];
    });
  }
}

for (const root of document.querySelectorAll(".replay")) {
  unpack(root.querySelector("script").textContent).then(
    (data) => new Player(root, data),
    () => (root.textContent = "This browser cannot unpack the replay. Use one from mid-2023 or later."),
  );
}
