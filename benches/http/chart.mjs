// Draws a grouped bar chart as SVG. peers.mjs uses it to show each server's throughput as a share
// of empty warp's.

const COLOURS = ["#0072b2", "#e69f00", "#999999"];
const [WIDTH, LEFT, TOP, WHOLE, BAR, GAP] = [760, 190, 64, 480, 16, 16];

/** @type {(x: number, y: number, words: string, attributes?: string) => string} */
function text(x, y, words, attributes = "") {
  const escaped = words.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}"${attributes && ` ${attributes}`}>${escaped}</text>`;
}

/** @type {(x: number, y: number, width: number, series: number) => string} */
const bar = (x, y, width, series) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${BAR - 2}" fill="${COLOURS[series]}"/>`;

/** @type {(title: string, series: string[], groups: { name: string, shares: number[] }[]) => string} */
export function barChart(title, series, groups) {
  const shapes = [text(LEFT, 22, title, 'font-weight="bold"')];
  series.forEach((name, nth) =>
    shapes.push(bar(LEFT + 120 * nth, 34, BAR - 2, nth), text(LEFT + 120 * nth + 20, 46, name)),
  );
  let y = TOP;
  for (const { name, shares } of groups) {
    shapes.push(text(LEFT - 10, y + 12, name, 'text-anchor="end"'));
    shares.forEach((share, nth) => {
      const width = Math.round(share * WHOLE);
      shapes.push(bar(LEFT, y, width, nth), text(LEFT + width + 6, y + 12, `${Math.round(share * 100)}%`));
      y += BAR;
    });
    y += GAP;
  }
  const size = `width="${WIDTH}" height="${y + 16}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13">`,
    `<rect width="100%" height="100%" fill="white"/>`,
    `<path d="M${LEFT + WHOLE} ${TOP}V${y - GAP}" stroke="#555" stroke-dasharray="4"/>`,
    text(LEFT + WHOLE, y, "empty warp", 'text-anchor="middle"'),
    ...shapes,
    "</svg>\n",
  ].join("\n");
}
