"""The four places on the chest at which the valves are heard best, and what to tell the user."""

from typing import Literal, NamedTuple

PositionName = Literal["aortic", "pulmonary", "tricuspid", "mitral"]


class Position(NamedTuple):
    """`x` and `y` place it on `CHEST`. Left and right in `where` are the patient's own."""

    name: PositionName
    where: str
    x: int
    y: int


POSITIONS: dict[PositionName, Position] = {
    position.name: position
    for position in (
        Position("aortic", "Right of the breastbone, three fingers below the collarbone", 83, 72),
        Position("pulmonary", "Left of the breastbone, at the same height", 117, 72),
        Position("tricuspid", "Left of the breastbone, near its lower end", 116, 112),
        Position("mitral", "Below the left nipple, or under the left breast", 142, 132),
    )
}
# This is an SVG path of a chest seen from the front, 200 wide and 170 high.
CHEST = (
    "M82 2v14q-2 12-46 20q-24 6-28 40l-4 50M118 2v14q2 12 46 20q24 6 28 40l4 50"
    "M36 84q6 40 8 84M164 84q-6 40-8 84"
    "M94 44q-22 2-48-2M106 44q22 2 48-2M96 48h8v74l-4 8l-4-8z"
    "M56 110a2 2 0 1 0 4 0a2 2 0 1 0-4 0M140 110a2 2 0 1 0 4 0a2 2 0 1 0-4 0"
)
# This is what to say in each state of the guide.
ADVICE = {
    "moving": "Put the stethoscope in place, on bare skin.",
    "waiting": "Listening. Hold still, and do not talk.",
    "clear": "The heart is heard clearly. Hold still.",
    "unclear": "No clear heart sound. Press a little more firmly, and keep the room quiet.",
    "done": "Every position is done.",
}
