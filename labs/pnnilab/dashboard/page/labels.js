// Places labels, the most important first. One that finds no room waits for the user to zoom in.

const HEIGHT = 13, MAX_CHARACTERS = 24;
const ruler = document.createElement("canvas").getContext("2d");

const overlap = (a, b) => a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h;

/** Each wish is {text, bold, spots, always}, and a spot is [x, y, dx, dy]: a point and a side. */
export function placeLabels(wishes, discs, [width, height]) {
  const taken = discs.map(([x, y, r]) => ({ x: x - r, y: y - r, w: 2 * r, h: 2 * r }));
  const visible = ({ x, y, w, h }) => x >= 0 && y >= 0 && x + w <= width && y + h <= height;
  return wishes.flatMap((wish) => {
    const letters = [...wish.text];
    const text = letters.length > MAX_CHARACTERS ? `${letters.slice(0, MAX_CHARACTERS).join("")}…` : wish.text;
    ruler.font = `${wish.bold ? "bold 12px" : "11px"} system-ui, sans-serif`;
    const w = ruler.measureText(text).width + 4, h = HEIGHT;
    const boxes = wish.spots
      .map(([x, y, dx, dy]) => ({ x: x + ((dx - 1) * w) / 2, y: y + ((dy - 1) * h) / 2, w, h }))
      .filter(visible);
    const box = boxes.find((one) => !taken.some((other) => overlap(one, other))) ?? (wish.always && boxes[0]);
    if (!box) return [];
    taken.push(box);
    return [{ ...wish, text, x: box.x + 2, y: box.y + HEIGHT - 3 }];
  });
}
