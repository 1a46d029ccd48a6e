// The analysed shape, coloured by its stress, its deflection or a mode.
const results = JSON.parse(document.getElementById("result-data").textContent);
const STOPS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const COLOURS = Array.from({ length: 256 }, (_, n) => {
  const [stop, share] = [Math.floor(n / 64), (n % 64) / 64];
  return STOPS[stop].map((part, channel) => part + share * (STOPS[stop + 1][channel] - part));
});
const BAR_WIDTH = 230;

function drawColourBar(pen, view) {
  const [x, top, length] = [pen.canvas.width - BAR_WIDTH + 20, 70, pen.canvas.height - 130];
  COLOURS.forEach((colour, n) => {
    pen.fillStyle = `rgb(${colour})`;
    pen.fillRect(x, top + length * (1 - (n + 1) / 256), 30, length / 256 + 1);
  });
  Object.assign(pen, { fillStyle: "#1c2530", textAlign: "left" });
  pen.fillText(view.legend, x, top - 36);
  view.ticks.forEach((text, n) => pen.fillText(text, x + 40, top + length * (1 - n / (view.ticks.length - 1))));
}

async function showView(table, view) {
  const field = view.field && new Int16Array((await unpack(view.field)).buffer);
  const isVector = field?.length === table.points.length;
  table.values = field && (isVector
    ? Float32Array.from({ length: field.length / 3 }, (_, n) => Math.hypot(...field.subarray(3 * n, 3 * n + 3)))
    : field);
  table.moved = isVector ? table.points.map((value, n) => value + (view.travel * field[n]) / results.full) : null;
  table.paint = field ? (_, value) => COLOURS[Math.max(0, Math.min(255, Math.floor((256 * value) / results.full)))] : () => [176, 191, 209];
  table.overlay = field && ((pen) => drawColourBar(pen, view));
  table.draw();
}

const resultsShown = (async () => {
  const points = new Float32Array((await unpack(results.points)).buffer);
  const triangles = new Uint32Array((await unpack(results.triangles)).buffer);
  const tableOn = (canvas) => Object.assign(new Turntable(canvas, points, triangles, results.flat), { margin: BAR_WIDTH });
  const table = tableOn(document.getElementById("result"));
  const buttons = [...document.querySelectorAll("#views button")];
  buttons.forEach((button, number) => {
    button.onclick = async () => {
      await showView(table, results.views[number]);
      buttons.forEach((other) => other.setAttribute("aria-pressed", other === button));
      document.getElementById("result-caption").textContent = results.views[number].caption;
    };
  });
  await buttons[0].onclick();
  for (const canvas of document.querySelectorAll("canvas[data-view]")) await showView(tableOn(canvas), results.views[canvas.dataset.view]);
})();
