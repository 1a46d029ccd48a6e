// Draws triangles with a depth buffer, and needs no WebGL. Drag to turn, scroll to zoom.
async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

const dot = (a, b) => a.reduce((sum, value, axis) => sum + value * b[axis], 0);

class Turntable {
  // `paint(triangle, value)` gives a colour. `values` are of the points, and `outlines` of the triangles.
  constructor(canvas, points, triangles, isFlat) {
    Object.assign(this, { canvas, points, triangles, isFlat, zoom: 1, pan: [0, 0], margin: 0 });
    [this.turn, this.tilt] = isFlat ? [-Math.PI / 2, Math.PI / 2] : [-0.9, 0.45];
    const [low, high] = [Array(3).fill(Infinity), Array(3).fill(-Infinity)];
    points.forEach((value, n) => {
      [low[n % 3], high[n % 3]] = [Math.min(low[n % 3], value), Math.max(high[n % 3], value)];
    });
    this.centre = low.map((value, axis) => (value + high[axis]) / 2);
    this.extent = low.map((value, axis) => high[axis] - value);
    this.size = Math.hypot(...this.extent);
    canvas.classList.add("turns");
    canvas.addEventListener("pointerdown", () => (this.dragged = 0));
    canvas.addEventListener("pointermove", (event) => event.buttons && this.drag(event));
    canvas.addEventListener("wheel", (event) => {
      if (!this.zooms && !event.ctrlKey) return;
      event.preventDefault();
      const factor = Math.exp(-event.deltaY / 500);
      const [x, y] = this.pixel(event);
      const from = [x - (canvas.width - this.margin) / 2, y - canvas.height / 2];
      this.pan = this.pan.map((offset, axis) => from[axis] + factor * (offset - from[axis]));
      this.zoom *= factor;
      this.draw();
    });
  }

  drag({ movementX, movementY, shiftKey }) {
    this.dragged += Math.abs(movementX) + Math.abs(movementY);
    if (shiftKey || this.isFlat) this.pan = [this.pan[0] + movementX, this.pan[1] + movementY];
    else {
      this.turn -= movementX / 150;
      this.tilt = Math.max(-1.57, Math.min(1.57, this.tilt + movementY / 150));
    }
    this.draw();
  }

  pixel({ clientX, clientY }) {
    const box = this.canvas.getBoundingClientRect();
    const scale = this.canvas.width / box.width;
    return [(clientX - box.left) * scale, (clientY - box.top) * scale].map(Math.floor);
  }

  // The triangle under the pointer, or -1.
  pick(event) {
    const [x, y] = this.pixel(event);
    return this.seen[y * this.canvas.width + x] ?? -1;
  }

  draw() {
    const { width, height } = this.canvas;
    const [c, s, level, rise] = [Math.cos(this.turn), Math.sin(this.turn), Math.cos(this.tilt), Math.sin(this.tilt)];
    const axes = [[-s, c, 0], [c * rise, s * rise, -level], [c * level, s * level, rise]];
    const room = [width - this.margin, height];
    const fits = room.map((length, n) => length / (dot(axes[n].map(Math.abs), this.extent) + 0.14 * this.size));
    this.fit ??= Math.min(...fits);
    const [scale, from] = [this.zoom * this.fit, this.moved ?? this.points];
    const pixels = new Float32Array(from.length);
    axes.forEach(([x, y, z], axis) => {
      const shift = (axis < 2 ? room[axis] / 2 + this.pan[axis] : 0) - scale * dot([x, y, z], this.centre);
      for (let n = 0; n < from.length; n += 3) pixels[n + axis] = shift + scale * (x * from[n] + y * from[n + 1] + z * from[n + 2]);
    });
    const image = new ImageData(width, height);
    this.seen = new Int32Array(width * height).fill(-1);
    this.depths = new Float32Array(width * height).fill(-Infinity);
    for (let n = 0; n < this.triangles.length / 3; n++) this.fill(n, pixels, image);
    this.outline(image);
    const pen = this.canvas.getContext("2d");
    pen.putImageData(image, 0, 0);
    this.drawAxes(pen, axes);
    this.overlay?.(pen);
  }

  fill(triangle, pixels, { data, width, height }) {
    const [a, b, c] = this.triangles.subarray(3 * triangle, 3 * triangle + 3);
    const [x, y, z] = pixels.subarray(3 * a, 3 * a + 3);
    const [ux, uy, uz] = [pixels[3 * b] - x, pixels[3 * b + 1] - y, pixels[3 * b + 2] - z];
    const [vx, vy, vz] = [pixels[3 * c] - x, pixels[3 * c + 1] - y, pixels[3 * c + 2] - z];
    const [nx, ny, area] = [uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx];
    if (!area) return;
    const lit = 0.62 + (0.42 * Math.sign(area) * (0.8 * area - 0.33 * nx - 0.5 * ny)) / Math.hypot(nx, ny, area);
    const values = this.values ? [this.values[a], this.values[b] - this.values[a], this.values[c] - this.values[a]] : [0, 0, 0];
    const last = [Math.min(width - 1, x + Math.max(0, ux, vx)), Math.min(height - 1, y + Math.max(0, uy, vy))];
    for (let row = Math.max(0, Math.ceil(y + Math.min(0, uy, vy))); row <= last[1]; row++) {
      for (let column = Math.max(0, Math.ceil(x + Math.min(0, ux, vx))); column <= last[0]; column++) {
        const u = ((column - x) * vy - (row - y) * vx) / area;
        const v = ((row - y) * ux - (column - x) * uy) / area;
        const depth = z + u * uz + v * vz;
        const pixel = row * width + column;
        if (u < -1e-5 || v < -1e-5 || u + v > 1.00001 || depth < this.depths[pixel]) continue;
        this.depths[pixel] = depth;
        this.seen[pixel] = triangle;
        const colour = this.paint(triangle, values[0] + u * values[1] + v * values[2]);
        for (let n = 0; n < 3; n++) data[4 * pixel + n] = lit * colour[n];
        data[4 * pixel + 3] = 255;
      }
    }
  }

  // Where the depth jumps, and between triangles of different `outlines`.
  outline({ data, width }) {
    const { seen, depths, outlines } = this;
    const differ = (a, b) =>
      seen[a] !== seen[b] && (Math.abs(depths[a] - depths[b]) > 14 * Math.max(1, this.zoom / 2) || outlines?.[seen[a]] !== outlines?.[seen[b]]);
    for (let pixel = 0; pixel < seen.length - width; pixel++) {
      if (differ(pixel, pixel + 1) || differ(pixel, pixel + width)) data.set([48, 54, 61, 255], 4 * pixel);
    }
  }

  drawAxes(pen, [right, down]) {
    const [x, y] = [70, this.canvas.height - 70];
    Object.assign(pen, { font: "22px system-ui", textAlign: "center", textBaseline: "middle", lineWidth: 2 });
    [..."xyz"].slice(0, this.isFlat ? 2 : 3).forEach((name, axis) => {
      pen.strokeStyle = pen.fillStyle = "#5a6672";
      pen.beginPath();
      pen.moveTo(x, y);
      pen.lineTo(x + 40 * right[axis], y + 40 * down[axis]);
      pen.stroke();
      pen.fillText(name, x + 56 * right[axis], y + 56 * down[axis]);
    });
  }
}
