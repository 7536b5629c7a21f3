// Finds room on the map for names, so that none covers another.
//
// A box is { x, y, width, height } in pixels, with x and y at its centre.

const CELL = 64;
const GOLDEN_ANGLE = 2.39996;
const SPIRAL_STEP = 3;

// The boxes that have been placed so far. A grid keeps the test for a free spot quick.
export class Room {
  #cells = new Map();

  take(box) {
    for (const key of cellsOf(box, 0)) {
      if (!this.#cells.has(key)) this.#cells.set(key, []);
      this.#cells.get(key).push(box);
    }
    return box;
  }

  isFree(box, gap) {
    const isClearOf = (other) => Math.abs(box.x - other.x) >= (box.width + other.width) / 2 + gap
      || Math.abs(box.y - other.y) >= (box.height + other.height) / 2 + gap;
    return cellsOf(box, gap).every((key) => this.#cells.get(key)?.every(isClearOf) ?? true);
  }

  // The free spot nearest to `wish`, at most `reach` from it, or undefined if there is none.
  // A box whose centre is in `view` must lie in it whole.
  nearest(wish, { gap, reach, view }) {
    const mustBeSeen = isWithin({ ...wish, width: 0, height: 0 }, view);
    for (let turn = 0; SPIRAL_STEP * Math.sqrt(turn) <= reach; turn += 1) {
      const [distance, angle] = [SPIRAL_STEP * Math.sqrt(turn), GOLDEN_ANGLE * turn];
      const box = { ...wish, x: wish.x + distance * Math.cos(angle), y: wish.y + distance * Math.sin(angle) };
      if ((!mustBeSeen || isWithin(box, view)) && this.isFree(box, gap)) return box;
    }
    return undefined;
  }
}

export const isWithin = (box, view) => Math.abs(box.x - view.x) <= (view.width - box.width) / 2
  && Math.abs(box.y - view.y) <= (view.height - box.height) / 2;

// The box, moved away from `anchor` until there is `gap` between the two.
export function besides(box, anchor, gap) {
  const [dx, dy] = [box.x - anchor.x, box.y - anchor.y || 0.01];
  const factor = Math.max(1, Math.min(
    ((box.width + anchor.width) / 2 + gap) / Math.abs(dx), ((box.height + anchor.height) / 2 + gap) / Math.abs(dy)));
  return { ...box, x: anchor.x + factor * dx, y: anchor.y + factor * dy };
}

// The smallest box that holds these points.
export function around(points) {
  const range = (axis) => points.reduce(
    ([least, most], point) => [Math.min(least, point[axis]), Math.max(most, point[axis])], [Infinity, -Infinity]);
  const [[left, right], [top, bottom]] = [range("x"), range("y")];
  return { x: (left + right) / 2, y: (top + bottom) / 2, width: right - left, height: bottom - top };
}

function cellsOf({ x, y, width, height }, gap) {
  const span = (middle, size) => [-1, 1].map((side) => Math.floor((middle + side * (size / 2 + gap)) / CELL));
  const [[left, right], [top, bottom]] = [span(x, width), span(y, height)];
  const keys = [];
  for (let column = left; column <= right; column += 1) {
    for (let row = top; row <= bottom; row += 1) keys.push(`${column} ${row}`);
  }
  return keys;
}
