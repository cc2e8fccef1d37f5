const get = id => document.getElementById(id);
const [windows, planes, channels] = data.shape;
const HUES = [[0, 255, 0], [255, 0, 255], [0, 255, 255], [255, 255, 0], [255, 0, 0], [0, 0, 255]];
const ramp = c => channels === 1 ? data.glow : [[0, 0, 0], HUES[c % HUES.length]];
const view = get("view"), painted = document.createElement("canvas");
// The view's corner and the line's ends are shares of the field.
let scale = 1, corner = [0, 0], line = null, shown = [], mean = null, asked = 0;

async function picture(address) {
  const image = new Image();
  image.src = address;
  await image.decode();
  return image;
}

async function unpack(entry) {
  const image = await picture(entry.values), canvas = document.createElement("canvas");
  const width = canvas.width = image.width, height = canvas.height = image.height;
  const context = canvas.getContext("2d");
  context.drawImage(image, 0, 0);
  const bytes = context.getImageData(0, 0, width, height).data;
  const levels = new Uint16Array(width * height).map((_, n) => bytes[4 * n] * 256 + bytes[4 * n + 1]);
  return { ...entry, width, height, levels };
}

async function load() {
  const ticket = ++asked, first = (get("time").value * planes + Number(get("plane").value)) * channels;
  const entries = data.images.slice(first, first + channels);
  const loaded = await Promise.all([picture(entries[0].mean), ...entries.map(unpack)]);
  if (ticket !== asked) return;
  [mean, ...shown] = loaded;
  if (channels > 1) get("left").textContent = `mean frame, ${data.channels[0]}`;
  get("when").textContent = shown[0].label;
  paint();
  measure();
  document.body.dataset.shown = first;
}

function paint() {
  const width = painted.width = shown[0].width, height = painted.height = shown[0].height;
  const pixels = new ImageData(width, height), bytes = pixels.data;
  for (let n = 3; n < bytes.length; n += 4) bytes[n] = 255;
  get("keys").replaceChildren();
  shown.forEach((image, c) => {
    // A series keeps its first window's scale, so that bleaching shows.
    const white = data.images[c].white / 2 ** get("contrast").value, colours = ramp(c);
    const table = new Uint8Array(3 * 65536).map((_, n) => {
      const place = Math.min(Math.floor(n / 3) * image.top / 65535 / white, 0.9999) * (colours.length - 1);
      const below = Math.floor(place), band = n % 3;
      return colours[below][band] + (place - below) * (colours[below + 1][band] - colours[below][band]);
    });
    image.levels.forEach((level, n) => {
      if (level) for (let band = 0; band < 3; band++) bytes[4 * n + band] += table[3 * level + band];
    });
    const key = document.createElement("div"), strip = document.createElement("i");
    key.className = "key";
    strip.style.background = `linear-gradient(to right, ${colours.map(rgb => `rgb(${rgb})`)})`;
    key.append(channels === 1 ? "0" : `${data.channels[c]}: 0`, strip, `${Number(white.toPrecision(3))} ${data.unit} a frame`);
    get("keys").append(key);
  });
  painted.getContext("2d").putImageData(pixels, 0, 0);
  draw();
}

function draw() {
  if (!mean) return;
  corner = corner.map(value => Math.min(Math.max(value, 0), 1 - 1 / scale));
  const width = view.width = view.clientWidth * devicePixelRatio, height = view.height = view.clientHeight * devicePixelRatio;
  const context = view.getContext("2d"), place = ([x, y]) => [(x - corner[0]) * scale * width, (y - corner[1]) * scale * height];
  const put = image => {
    context.imageSmoothingEnabled = image.width > scale * width;
    context.imageSmoothingQuality = "high";
    context.drawImage(image, ...place([0, 0]), scale * width, scale * height);
  };
  put(painted);
  context.save();
  context.rect(0, 0, width * get("split").value / 100, height);
  context.clip();
  put(mean);
  context.restore();
  context.beginPath();
  context.strokeStyle = "#fff";
  context.lineWidth = 1.5 * devicePixelRatio;
  context.moveTo(width * get("split").value / 100, 0);
  context.lineTo(width * get("split").value / 100, height);
  if (line) {
    context.moveTo(...place(line[0]));
    context.lineTo(...place(line[1]));
  }
  context.stroke();
  const across = data.width / scale, decade = 10 ** Math.floor(Math.log10(across / 4));
  const nm = decade * [5, 2, 1].find(step => step * decade <= across / 4);
  get("bar").style.width = nm / across * view.clientWidth + "px";
  get("length").textContent = nm < 1000 ? nm + " nm" : nm / 1000 + " µm";
}

function sample(image, x, y) {
  const [u, v] = [x * image.width - 0.5, y * image.height - 0.5], [i, j] = [Math.floor(v), Math.floor(u)];
  const within = (n, size) => Math.min(Math.max(n, 0), size - 1);
  const at = (row, column) => image.levels[within(row, image.height) * image.width + within(column, image.width)];
  const along = row => at(row, j) + (u - j) * (at(row, j + 1) - at(row, j));
  return (along(i) + (v - i) * (along(i + 1) - along(i))) * image.top / 65535;
}

function measure() {
  if (!line) return;
  const [[x, y], [dx, dy]] = [line[0], line[1].map((end, n) => end - line[0][n])], count = 800;
  const length = data.width * Math.hypot(dx, dy * shown[0].height / shown[0].width);
  const curves = shown.map(image => Array.from({ length: count }, (_, n) => sample(image, x + dx * n / count, y + dy * n / count)));
  const top = Math.max(...curves.flat()), context = get("profile").getContext("2d");
  context.clearRect(0, 0, count, 300);
  context.font = "24px sans-serif";
  context.lineWidth = 3;
  context.fillText(`${Number(top.toPrecision(3))} ${data.unit}`, 4, 24);
  context.fillText("0", 4, 296);
  context.fillText(`${Math.round(length)} nm`, 680, 296);
  get("width").textContent = curves.map((curve, c) => {
    context.beginPath();
    context.strokeStyle = channels === 1 ? "#1f6fb2" : `rgb(${HUES[c % HUES.length].map(value => 0.7 * value)})`;
    curve.forEach((value, n) => context.lineTo(n, 268 - 235 * value / (top || 1)));
    context.stroke();
    const peak = Math.max(...curve), summit = curve.indexOf(peak);
    const left = curve.findLastIndex((value, n) => n < summit && value < peak / 2);
    const right = curve.findIndex((value, n) => n > summit && value < peak / 2);
    if (left < 0 || right < 0) return "No whole peak lies on the line.";
    return `${data.channels[c]} Highest peak: ${Math.round((right - left - 1) * length / count)} nm wide at half height.`;
  }).join(" ");
}

function under(event) {
  const box = view.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
}

function zoomAbout(point) {
  const next = 2 ** get("zoom").value;
  corner = corner.map((value, n) => value + point[n] / scale - point[n] / next);
  scale = next;
  draw();
}

const inField = event => under(event).map((share, n) => corner[n] + share / scale);
for (const [id, count] of [["time", windows], ["plane", planes]]) {
  Object.assign(get(id), { max: count - 1, oninput: load }).parentElement.hidden = count === 1;
}
get("split").oninput = window.onresize = draw;
get("contrast").oninput = paint;
get("zoom").oninput = () => zoomAbout([0.5, 0.5]);
view.addEventListener("wheel", event => {
  event.preventDefault();
  get("zoom").value = Number(get("zoom").value) - Math.sign(event.deltaY) * 0.25;
  zoomAbout(under(event));
}, { passive: false });
view.onpointerdown = event => {
  view.setPointerCapture(event.pointerId);
  if (!event.shiftKey) line = [inField(event), inField(event)];
};
view.onpointermove = event => {
  if (!view.hasPointerCapture(event.pointerId)) return;
  if (event.shiftKey || !line) {
    corner = [corner[0] - event.movementX / view.clientWidth / scale, corner[1] - event.movementY / view.clientHeight / scale];
  } else {
    line[1] = inField(event);
    measure();
  }
  draw();
};
load();
