// Unpacks the data of report/replay.py, and works out where everybody is.

const TYPES = { f4: Float32Array, u2: Uint16Array, u4: Uint32Array };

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

// Where everybody is at one time. A vehicle's kind is 0 if it stands empty, -1 off duty, and otherwise 1 + its load.
class Fleet {
  constructor(data) {
    const size = data.home.length, firstLink = offsets(data.linksOfLeg);
    this.data = data;
    this.firstPassage = offsets(data.legsOfVehicle).map((leg) => firstLink[leg]);
    this.firstBend = offsets(data.bendsOfLink);
    this.firstCall = offsets(data.callsOfVehicle);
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

  // The points of a link, from its source to its target.
  line(link) {
    const { data } = this, node = (n) => [data.x[n], data.y[n]], points = [node(data.source[link])];
    for (let b = this.firstBend[link]; b < this.firstBend[link + 1]; b++) points.push([data.bendX[b], data.bendY[b]]);
    return [...points, node(data.target[link])];
  }

  along(link, part) {
    const points = this.line(link);
    const lengths = points.slice(1).map(([x, y], i) => Math.hypot(x - points[i][0], y - points[i][1]));
    let left = part * lengths.reduce((a, b) => a + b), i = 0;
    while (i < lengths.length - 1 && left > lengths[i]) left -= lengths[i++];
    return points[i].map((from, axis) => from + (left / (lengths[i] || 1)) * (points[i + 1][axis] - from));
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
      if (driving && data.bendsOfLink[data.link[p]]) [this.x[v], this.y[v]] = this.along(data.link[p], part);
      this.people[v] = data.people[lastBy(data.loadTime, firstLoad[v], firstLoad[v + 1], t)];
      this.kind[v] = this.people[v] || driving ? Math.min(1 + this.people[v], data.loads.length) : 0;
    }
    this.riders = [[], []]; // waiting, and rejected
    for (let r = 0; r < data.riderNode.length; r++) {
      if (data.riderSince[r] <= t && t < data.riderUntil[r]) this.riders[data.riderRejected[r]].push(r);
    }
  }
}
