// Draws voxels, in C order, or the part's surface, with the supports and loads. In 3D it turns.
const scene = JSON.parse(document.getElementById("scene").textContent);
const is3d = scene.shape.length === 3;
const span = Math.max(...scene.size);
const ARROW = 0.08 * span;
const WIDTH = 1440;

const cross = (a, b) => [0, 1, 2].map((i) => a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);
const minus = (a, b) => a.map((value, axis) => value - b[axis]);

function rows(values) {
  const width = scene.shape.length;
  return Array.from({ length: values.length / width }, (_, row) => [...values.subarray(row * width, (row + 1) * width)]);
}

class Viewer {
  // A voxel shows in 3D from this share of solid.
  constructor(canvas, threshold) {
    Object.assign(this, { canvas, threshold, turn: -0.9, tilt: 0.35 });
    this.pen = canvas.getContext("2d");
    const [across, up] = scene.size.map((length) => length + 2.4 * ARROW);
    canvas.width = WIDTH;
    canvas.height = is3d ? 900 : Math.min(900, (WIDTH * up) / across);
    this.scale = is3d ? 880 / Math.hypot(...scene.size) : canvas.height / up;
    if (!is3d) return;
    canvas.className = "turns";
    canvas.onpointermove = (event) => {
      if (!event.buttons) return;
      this.turn -= event.movementX / 150;
      this.tilt = Math.max(-1.5, Math.min(1.5, this.tilt + event.movementY / 150));
      this.draw();
    };
  }

  async show(frame) {
    this.wanted = frame;
    const [voxels, points, facets] = await Promise.all(
      [frame.voxels, frame.points, frame.facets].map((text) => text && unpack(text)),
    );
    if (this.wanted !== frame) return;
    this.voxels = voxels;
    this.part = points && { points: rows(new Float32Array(points.buffer)), facets: rows(new Uint32Array(facets.buffer)) };
    this.draw();
  }

  project(point) {
    const offset = point.map((value, axis) => (value - scene.size[axis] / 2) * this.scale);
    return [WIDTH / 2 + dot(offset, this.right), this.canvas.height / 2 - dot(offset, this.up)];
  }

  draw() {
    const [c, s] = [Math.cos(this.turn), Math.sin(this.turn)];
    const [level, rise] = [Math.cos(this.tilt), Math.sin(this.tilt)];
    this.eye = [c * level, s * level, rise];
    this.right = is3d ? [-s, c, 0] : [1, 0];
    this.up = is3d ? [-c * rise, -s * rise, level] : [0, 1];
    this.pen.clearRect(0, 0, WIDTH, this.canvas.height);
    this.drawBox();
    if (this.part && is3d) this.drawSurface();
    else if (this.part) this.drawOutline();
    else if (is3d) this.drawFaces();
    else this.drawFlat();
    this.drawMarks();
  }

  trace(points) {
    this.pen.beginPath();
    for (const point of points) this.pen.lineTo(...point);
  }

  drawBox() {
    Object.assign(this.pen, { strokeStyle: "#c5ccd3", lineWidth: 2 });
    for (let corner = 0; corner < 1 << scene.size.length; corner++) {
      const from = scene.size.map((length, axis) => ((corner >> axis) & 1) * length);
      from.forEach((_, axis) => {
        this.trace([from, from.with(axis, 0)].map((point) => this.project(point)));
        this.pen.stroke();
      });
    }
  }

  // The triangles from one point to each edge add up to the area inside.
  drawOutline() {
    const { pen } = this;
    const points = this.part.points.map((point) => this.project(point));
    const [area, outline] = [new Path2D(), new Path2D()];
    for (const [from, to] of this.part.facets) {
      for (const path of [area, outline]) {
        path.moveTo(...points[from]);
        path.lineTo(...points[to]);
      }
      area.lineTo(0, 0);
    }
    Object.assign(pen, { fillStyle: "#8a9bb0", strokeStyle: "#30363d", lineWidth: 1.5 });
    pen.fill(area);
    pen.stroke(outline);
  }

  // The triangles that face the eye, from far to near, lit from above its left shoulder.
  drawSurface() {
    const { pen, eye } = this;
    const { points, facets } = this.part;
    const [projected, depths] = [points.map((point) => this.project(point)), points.map((point) => dot(point, eye))];
    const light = eye.map((part, axis) => 0.8 * part + 0.5 * this.up[axis] - 0.33 * this.right[axis]);
    const seen = facets.flatMap((corners) => {
      const [a, b, c] = corners.map((corner) => points[corner]);
      const normal = cross(minus(b, a), minus(c, a));
      const depth = corners.reduce((sum, corner) => sum + depths[corner], 0);
      return dot(normal, eye) > 0 ? [{ corners, depth, lit: dot(normal, light) / Math.hypot(...normal) }] : [];
    });
    Object.assign(pen, { lineWidth: 1, lineJoin: "round" });
    for (const { corners, lit } of seen.sort((a, b) => a.depth - b.depth)) {
      pen.fillStyle = pen.strokeStyle = `hsl(212 16% ${44 + 36 * lit}%)`;
      this.trace(corners.map((corner) => projected[corner]));
      pen.closePath();
      pen.fill();
      pen.stroke();
    }
  }

  drawFlat() {
    const [nx, ny] = scene.shape;
    const image = new ImageData(nx, ny);
    this.voxels.forEach((value, index) => {
      const grey = 246 * (1 - value / scene.solid);
      const pixel = (ny - 1 - (index % ny)) * nx + Math.floor(index / ny);
      if (value !== scene.outside) image.data.set([grey, grey, grey, 255], 4 * pixel);
    });
    const sheet = new OffscreenCanvas(nx, ny);
    sheet.getContext("2d").putImageData(image, 0, 0);
    this.pen.imageSmoothingEnabled = false;
    const sizes = scene.size.map((length) => length * this.scale);
    this.pen.drawImage(sheet, ...this.project([0, scene.size[1]]), ...sizes);
  }

  // From the far corner to the near one, so that each face covers those behind it.
  drawFaces() {
    const { shape, size } = scene;
    const { pen, voxels } = this;
    const strides = [shape[1] * shape[2], shape[2], 1];
    const densest = voxels.reduce((most, v) => (v === scene.outside ? most : Math.max(most, v)), 1);
    const least = this.threshold * densest;
    const shows = (index) => voxels[index] >= least && voxels[index] !== scene.outside;
    const toward = this.eye.map((part) => (part > 0 ? 1 : -1));
    const order = shape.map((n, a) => Array.from({ length: n }, (_, i) => (toward[a] > 0 ? i : n - 1 - i)));
    pen.lineWidth = 1;
    for (const i of order[0]) for (const j of order[1]) for (const k of order[2]) {
      const index = i * strides[0] + j * strides[1] + k;
      if (!shows(index)) continue;
      const indices = [i, j, k];
      for (let axis = 0; axis < 3; axis++) {
        const next = indices[axis] + toward[axis];
        if (next >= 0 && next < shape[axis] && shows(index + toward[axis] * strides[axis])) continue;
        const corners = [[0, 0], [1, 0], [1, 1], [0, 1]].map(([first, second]) => {
          const steps = [toward[axis] > 0 ? 1 : 0, first, second];
          return this.project(indices.map((n, a) => ((n + steps[(a - axis + 3) % 3]) * size[a]) / shape[a]));
        });
        const depth = dot(indices.map((n, a) => ((n / shape[a] - 0.5) * size[a]) / span), this.eye);
        const shade = this.threshold < 0.5 ? 1.3 - voxels[index] / scene.solid : 1;
        pen.fillStyle = pen.strokeStyle = `hsl(212 16% ${([50, 64, 78][axis] + 18 * depth) * shade}%)`;
        this.trace(corners);
        pen.fill();
        pen.stroke();
      }
    }
  }

  drawMarks() {
    const { pen } = this;
    pen.fillStyle = "#1f77b4";
    for (const [x, y] of scene.supports.map((point) => this.project(point))) pen.fillRect(x - 4, y - 4, 8, 8);
    Object.assign(pen, { strokeStyle: "#d62728", lineWidth: 3 });
    for (const [point, direction] of scene.loads) {
      const tail = this.project(point.map((value, axis) => value - ARROW * direction[axis]));
      const tip = this.project(point);
      const back = Math.atan2(tail[1] - tip[1], tail[0] - tip[0]);
      const barb = (angle) => [tip[0] + 14 * Math.cos(back + angle), tip[1] + 14 * Math.sin(back + angle)];
      this.trace([tail, tip, barb(0.4), tip, barb(-0.4)]);
      pen.stroke();
    }
  }
}

const design = new Viewer(document.getElementById("design"), 0.5);
const slider = document.getElementById("slider");
slider.oninput = async () => {
  const frame = scene.frames[slider.value];
  if (!frame) return;
  await design.show(frame);
  document.getElementById("label").textContent = scene.frames[slider.value].label;
};
slider.oninput();
new Viewer(document.getElementById("model"), 0.1).show({ voxels: scene.model });
