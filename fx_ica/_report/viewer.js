// Draws the scene of each figure.viewer with plotly.js. scene.py writes the scenes.
"use strict";

const AXES = ["x", "y", "z"];
// A browser keeps about 16 WebGL contexts, so the views furthest back give theirs up.
const MOST_DRAWN = 8;
// The turbo scale of deformed.png, without its darkest end, on which no shading shows.
const COLOURS = [
  "#466be3", "#28bceb", "#32f298", "#a4fc3c", "#eecf3a", "#fb7e21", "#d02f05", "#7a0403",
].map((colour, index, all) => [index / (all.length - 1), colour]);

function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

async function unpackRows(text, Type, count) {
  const all = new Type(await unpack(text).arrayBuffer());
  const length = all.length / count;
  return Array.from({ length: count }, (_, row) => all.slice(row * length, (row + 1) * length));
}

class View {
  constructor(figure) {
    this.plot = figure.querySelector(".plot");
    this.form = figure.querySelector("form");
    this.controls = this.form.elements;
    this.scene = JSON.parse(figure.querySelector("script").textContent);
    this.home = this.scene.flat ? { x: 0, y: 0, z: 2 } : { x: 1, y: 0.8, z: 1.6 };
    this.camera = this.homeCamera();
    this.isDrawn = false;
    this.work = this.load();
  }

  async load() {
    const { scene } = this;
    this.vertices = await unpackRows(scene.vertices, Float32Array, 3);
    this.triangles = await unpackRows(scene.triangles, Uint32Array, 3);
    for (const each of scene.cases) {
      each.motions = await unpackRows(each.motions, Float32Array, 3);
      [each.stresses] = await unpackRows(each.stresses, Float32Array, 1);
    }
    // The box holds every deformed shape, so that the view stands still while the part moves.
    const shapes = [this.moved(null, 0), ...scene.cases.map((c) => this.moved(c, scene.magnification))];
    const ranges = AXES.map((_, axis) =>
      [Math.min, Math.max].map((extreme) =>
        extreme(...shapes.map((shape) => shape[axis].reduce((a, b) => extreme(a, b)))),
      ),
    );
    this.size = Math.max(...ranges.map(([low, high]) => high - low));
    this.ranges = ranges.map(([low, high]) => [low - 0.03 * this.size, high + 0.03 * this.size]);
  }

  homeCamera() {
    const centre = { x: 0, y: 0, z: 0 };
    return { eye: { ...this.home }, center: centre, up: { x: 0, y: 1, z: 0 } };
  }

  moved(loadCase, factor) {
    return this.vertices.map((row, axis) =>
      row.map((value, vertex) => value + (loadCase ? factor * loadCase.motions[axis][vertex] : 0)),
    );
  }

  // Requests that come while one waits are served by it, so a slider never builds up a queue.
  redraw() {
    if (!this.isWaiting) {
      this.isWaiting = true;
      this.work = this.work.then(async () => {
        await new Promise((resolve) => setTimeout(resolve));
        this.isWaiting = false;
        await this.draw();
      });
    }
    return this.work;
  }

  async draw() {
    const { scene, controls, plot } = this;
    const loadCase = scene.cases[controls.case?.selectedIndex];
    const factor = loadCase ? (scene.magnification * controls.deform.value) / 100 : 0;
    const points = this.moved(loadCase, factor);
    const isNew = !this.isDrawn;
    if (isNew) plot.replaceChildren();
    this.isDrawn = true;
    await Plotly.react(plot, [this.mesh(points, loadCase)], this.layout(points, loadCase), {
      displayModeBar: false,
      responsive: true,
    });
    if (isNew) plot.on("plotly_relayout", () => this.afterTurning());
    if (loadCase) controls.scale.value = describeScale(factor);
    this.form.hidden = false;
  }

  // Plotly reports a turn or a zoom before its camera has caught up, so that is read a moment later.
  afterTurning() {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      const live = this.plot._fullLayout?.scene?._scene?.getCamera?.();
      turnAlike(this, live ?? this.plot.layout?.scene.camera);
    }, 100);
  }

  mesh([x, y, z], loadCase) {
    const [i, j, k] = this.triangles;
    const lighting = { ambient: 0.42, diffuse: 0.6, specular: 0, fresnel: 0, facenormalsepsilon: 0 };
    // The light is beside the eye, so a face that is seen squarely has the colour bar's colour.
    const lightposition = { x: -20, y: 30, z: 0 };
    const mesh = { type: "mesh3d", x, y, z, i, j, k, flatshading: true, lighting, lightposition };
    if (!loadCase) return { ...mesh, color: "#9fb0c4", hoverinfo: "skip" };
    const peaks = (this.controls.common?.checked ? views : [this]).map((view) => view.scene.peak);
    return {
      ...mesh,
      intensity: loadCase.stresses,
      intensitymode: "cell",
      colorscale: COLOURS,
      cmin: 0,
      cmax: Math.max(...peaks) || 1,
      colorbar: { title: { text: "stress" }, thickness: 12, len: 0.85, exponentformat: "e" },
      hovertemplate: "stress %{intensity:.4~g}<extra></extra>",
    };
  }

  layout(points, loadCase) {
    const sizes = this.ranges.map(([low, high]) => high - low);
    const scale = this.fittingScale(sizes);
    const scene = {
      camera: this.camera,
      dragmode: "orbit",
      aspectmode: "manual",
      aspectratio: Object.fromEntries(AXES.map((name, axis) => [name, scale * sizes[axis]])),
      annotations: (loadCase?.labels ?? []).map(({ text, vertex }) => ({
        ...Object.fromEntries(AXES.map((name, axis) => [name, points[axis][vertex]])),
        text,
        ay: text.startsWith("support") ? 30 : -30,
        arrowwidth: 1,
        bgcolor: "#ffffffcc",
      })),
    };
    AXES.forEach((name, axis) => {
      scene[`${name}axis`] = {
        range: this.ranges[axis],
        visible: !(this.scene.flat && name === "z"),
        ...this.ticks(axis),
        tickangle: 0,
        showspikes: false,
        zeroline: false,
        color: "#5a6472",
      };
    });
    return { scene, margin: { l: 0, r: 0, t: 0, b: 0 }, font: { size: 11 } };
  }

  // Plotly draws and lights a part badly far from the origin, so only the ticks know where it is.
  ticks(axis) {
    const origin = this.scene.origin[axis];
    const unit = 10 ** Math.floor(Math.log10(this.size / 5));
    const step = unit * [1, 2, 5, 10].find((factor) => 5 * factor * unit >= this.size);
    const [first, last] = this.ranges[axis].map((end) => (origin + end) / step);
    const values = [];
    for (let count = Math.ceil(first); count <= last; count++) values.push(count * step);
    return {
      tickvals: values.map((value) => value - origin),
      ticktext: values.map((value) => `${+value.toPrecision(12)}`),
    };
  }

  // The scale at which a box of these sizes fills most of the plot, seen from home.
  fittingScale([width, height, depth]) {
    const { x, y, z } = this.home;
    const [distance, level] = [Math.hypot(x, y, z), Math.hypot(x, z)];
    const across = (width * z + depth * x) / level;
    const ahead = (width * x + depth * z) / level;
    const up = (height * level + ahead * y) / distance;
    // Plotly's camera sees 45° from top to bottom. The colour bar takes some of the width.
    const seen = 2 * distance * Math.tan(Math.PI / 8);
    const aspect = Math.max(this.plot.clientWidth - 70, 100) / this.plot.clientHeight;
    return 0.82 * seen * Math.min(aspect / across, 1 / up);
  }

  release() {
    this.work = this.work.then(() => {
      Plotly.purge(this.plot);
      this.isDrawn = false;
    });
  }
}

function describeScale(factor) {
  if (factor === 0) return "undeformed";
  if (factor === 1) return "true scale, full load";
  return `displacement × ${+factor.toPrecision(3)}`;
}

// Parts that are compared are seen from the same side.
function turnAlike(source, camera) {
  if (!camera) return;
  source.camera = camera;
  for (const view of views) {
    if (view !== source && view.scene.flat === source.scene.flat) {
      view.camera = structuredClone(camera);
      if (view.isDrawn) view.redraw();
    }
  }
}

// A control that is changed in one view changes in all, unless it chooses a load case.
function follow(source, control) {
  for (const view of views) {
    const own = view.controls[control.name];
    if (!own || (control.name === "case" && view !== source)) continue;
    if (own !== control) Object.assign(own, { value: control.value, checked: control.checked });
    if (view.isDrawn) view.redraw();
  }
}

async function start() {
  if (!document.createElement("canvas").getContext("webgl")) return;
  const library = document.createElement("script");
  library.textContent = await unpack(document.getElementById("plotly").textContent).text();
  document.head.append(library);

  const drawn = new Set();
  const show = (view) => {
    const wasDrawn = drawn.delete(view);
    drawn.add(view);
    if (drawn.size > MOST_DRAWN) {
      const [oldest] = drawn;
      drawn.delete(oldest);
      oldest.release();
    }
    return wasDrawn ? view.work : view.redraw();
  };
  for (const view of views) {
    view.form.addEventListener("input", (event) => follow(view, event.target));
    view.controls.home.addEventListener("click", () => {
      turnAlike(view, view.homeCamera());
      view.redraw();
    });
  }
  await Promise.all(views.slice(0, MOST_DRAWN).map(show));
  for (const view of views) {
    new IntersectionObserver((seen) => seen.at(-1).isIntersecting && show(view)).observe(view.plot);
  }
}

const views = [...document.querySelectorAll("figure.viewer")].map((figure) => new View(figure));
const started = start();
