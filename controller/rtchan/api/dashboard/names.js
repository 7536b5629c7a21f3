// Decides which nodes of the map show their names, and moves them a little to make room.
//
// Those on the route come first, and are always named. The ends of links that are down come next,
// then the other switches, and then the hosts. A node for whose name there is no room is a dot.

import { boxFor, labelFor } from "./map_style.js";
import { Room, besides, isWithin } from "./room.js";

// The gap keeps enough of a link in sight, and the reach is how far a node may leave its place.
const ON_ROUTE = [{ gap: 12, reach: 22 }, { gap: 6, reach: 400 }];
const AT_A_CUT = [{ gap: 18, reach: 30 }, { gap: 3, reach: 18 }];
const SWITCH = [{ gap: 4, reach: 22 }];
const HOST = [{ gap: 2, reach: 8 }];
const HOST_LINK = 12;
const LINE_STEP = 10;
const DOT = { width: 8, height: 8 };
// A few names among many dots would only be clutter, so hosts are named if most of them can be.
const LEAST_NAMED_HOSTS = 0.75;

// `placeOf` gives a node's true place in pixels, and `view` is the part of the map that is in sight.
export function arrange(graph, placeOf, view) {
  const room = new Room();
  const boxes = new Map();
  const wishOf = (node) => {
    const kind = node.hasClass("route") ? "route" : node.hasClass("host") ? "host" : "switch";
    const label = labelFor(node.data("name"), kind);
    const wish = { ...placeOf(node), ...boxFor(label, kind), label };
    const anchor = node.hasClass("host") && boxes.get(node.neighborhood("node")[0]);
    const moved = anchor ? besides(wish, anchor, HOST_LINK) : wish;
    return isWithin({ ...wish, ...DOT }, view) ? pulledInto(moved, view) : moved;
  };
  const name = (nodes, tries) => nodes.forEach((node) => {
    if (boxes.has(node)) return;
    const wish = wishOf(node);
    const box = tries.reduce((found, each) => found ?? room.nearest(wish, { ...each, view }), undefined);
    if (box || tries === ON_ROUTE) boxes.set(node, room.take(box ?? wish));
  });

  name(graph.nodes(".route.switch"), ON_ROUTE);
  name(graph.nodes(".route.host"), ON_ROUTE);
  // A name that lay on the route's line would seem to be part of the route.
  for (const edge of graph.edges(".route")) takeLine(room, ...endsOf(edge, boxes, placeOf));
  name(graph.edges(".down").connectedNodes(), AT_A_CUT);
  for (const edge of graph.edges(".down")) room.take({ ...middleOf(edge, boxes, placeOf), width: 12, height: 12 });
  const switches = graph.nodes(".switch").toArray().sort((one, other) => other.degree() - one.degree());
  name(switches, SWITCH);
  for (const node of switches) if (!boxes.has(node)) room.take({ ...placeOf(node), ...DOT });
  const notes = graph.edges("[?note]").not(".route, .down").filter((edge) => {
    const box = { ...middleOf(edge, boxes, placeOf), ...boxFor(edge.data("note"), "note") };
    return edge.hasClass("high") && room.isFree(box, 4) && room.take(box);
  });
  const hosts = graph.nodes(".host").filter((node) => !boxes.has(node));
  name(hosts, HOST);
  const inSight = hosts.filter((node) => isWithin({ ...placeOf(node), ...DOT }, view));
  if (inSight.filter((node) => boxes.has(node)).length < LEAST_NAMED_HOSTS * inSight.length) {
    hosts.forEach((node) => { boxes.delete(node); });
  }

  graph.batch(() => {
    graph.edges(".noted").not(notes).removeClass("noted");
    notes.addClass("noted");
    for (const node of graph.nodes()) {
      const { x, y, ...look } = boxes.get(node) ?? placeOf(node);
      node.position({ x: Math.round(x), y: Math.round(y) }).toggleClass("dot", !boxes.has(node));
      if (Object.entries(look).some(([key, value]) => node.data(key) !== value)) node.data(look);
    }
  });
}

const endsOf = (edge, boxes, placeOf) => [edge.source()[0], edge.target()[0]].map((node) => boxes.get(node) ?? placeOf(node));

function takeLine(room, from, to) {
  const steps = Math.ceil(Math.hypot(to.x - from.x, to.y - from.y) / LINE_STEP);
  for (let step = 1; step < steps; step += 1) {
    const along = step / steps;
    room.take({ x: from.x + along * (to.x - from.x), y: from.y + along * (to.y - from.y), width: 0, height: 0 });
  }
}

function middleOf(edge, boxes, placeOf) {
  const [one, other] = endsOf(edge, boxes, placeOf);
  return { x: (one.x + other.x) / 2, y: (one.y + other.y) / 2 };
}

function pulledInto(box, view) {
  const pulled = (axis, size) => {
    const most = (view[size] - box[size]) / 2 - 0.5;
    return view[axis] + Math.max(-most, Math.min(most, box[axis] - view[axis]));
  };
  return { ...box, x: pulled("x", "width"), y: pulled("y", "height") };
}
