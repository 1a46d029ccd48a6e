// Shows the name, the size and the TOML of the face that is clicked, on the part or in the list.
const part = JSON.parse(document.getElementById("part-data").textContent);

const facesShown = (async () => {
  const [points, triangles, owners] = await Promise.all([part.points, part.triangles, part.owners].map(unpack));
  const canvas = document.getElementById("part");
  const table = new Turntable(canvas, new Float32Array(points.buffer), new Uint32Array(triangles.buffer), part.flat);
  const [list, search] = ["faces", "search"].map((name) => document.getElementById(name));
  let chosen = -1;
  Object.assign(table, { outlines: new Int32Array(owners.buffer), zooms: true });
  table.paint = (triangle) => {
    const face = table.outlines[triangle];
    return face < 0 ? [232, 236, 239] : face === chosen ? [255, 150, 40] : [176, 191, 209];
  };

  function choose(number) {
    const face = part.faces[(chosen = number)];
    for (const key of ["name", "kind", "place", "toml"]) document.getElementById(key).textContent = face[key];
    list.value = number;
    table.draw();
  }

  search.oninput = () => {
    const options = part.faces.map((face, number) => new Option(`${face.name}: ${face.kind}`, number));
    list.replaceChildren(...options.filter((option) => option.text.toLowerCase().includes(search.value.toLowerCase())));
  };
  list.onchange = () => {
    choose(Number(list.value));
    if (part.flat || table.seen.some((triangle) => table.outlines[triangle] === chosen)) return;
    const [x, y, z] = part.faces[chosen].view;
    Object.assign(table, { turn: Math.atan2(y, x) + 0.3, tilt: Math.max(-1.3, Math.min(1.3, Math.asin(z) + 0.2)) }).draw();
  };
  canvas.onclick = (event) => {
    const face = table.outlines[table.pick(event)];
    if (!(table.dragged > 4) && face >= 0) choose(face);
  };
  search.oninput();
  table.draw();
  return table;
})();
