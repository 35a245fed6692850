"""The part is nowhere deep inside an obstacle, or inside itself."""

from fx_ica._physics.contact.penalty import CONTACT
from fx_ica._responses.demand import Demand, Findings, Reading, RealPart, judge


class Penetration(Demand):
    """Contact is by a penalty, so its forces hold only while this is small."""

    def _verify(self, key: str, part: RealPart) -> Findings:
        most = CONTACT.most_depth * part.run.layout.extent

        def deepest() -> Reading:
            states = part.state(), *part.states.values()
            contacts = [each for state in states for each in state.summary["contacts"]]
            depth, name = max((each["penetration"], each["name"]) for each in contacts)
            return Reading(depth, f"into {name}") if depth > 1e-9 * most else Reading(0.0)

        return Findings([judge(key, "at most", most, deepest)])
