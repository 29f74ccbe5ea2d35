"""Small OpenStreetMap extracts for the tests."""

# A thousandth of a degree along the equator, and the seconds that it takes on a residential street.
STEP = 111.195
BLOCK = 3.6 * STEP / 30


def extract(path, *ways, nodes=None, tagged=None, relations=()):
    """Node n lies n steps east of Greenwich, unless `nodes` says otherwise. `tagged` has the tags of nodes.

    A way is its nodes and its tags, and ways count from 1. A relation is its from way, its via node or list of via
    ways, its to way, and its tags.
    """

    def written(tags):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items() if value)

    places = {node: (node, 0) for members, _ in ways for node in members} | (nodes or {})
    lines = [
        f'<node id="{n}" lon="{p[0] / 1000}" lat="{p[1] / 1000}">{written((tagged or {}).get(n, {}))}</node>'
        for n, p in places.items()
        if p
    ]
    for number, (members, tags) in enumerate(ways, 1):
        inner = "".join(f'<nd ref="{node}"/>' for node in members)
        lines.append(f'<way id="{number}">{inner}{written({"highway": "residential"} | tags)}</way>')
    for number, (start, via, end, tags) in enumerate(relations, 1):
        vias = [("way", way, "via") for way in via] if isinstance(via, list) else [("node", via, "via")]
        members = [("way", start, "from"), *vias, ("way", end, "to")]
        inner = "".join(f'<member type="{kind}" ref="{ref}" role="{role}"/>' for kind, ref, role in members)
        lines.append(f'<relation id="{number}">{inner}{written({"type": "restriction"} | tags)}</relation>')
    path.write_text("\n".join(['<?xml version="1.0"?>', '<osm version="0.6">', *lines, "</osm>"]))
    return path
