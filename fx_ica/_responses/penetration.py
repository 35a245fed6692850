"""The part is nowhere deep inside an obstacle, or inside itself."""

from fx_ica._physics.contact.penalty import CONTACT
from fx_ica._responses.demand import Demand, Findings, Reading, RealPart, judge


class Penetration(Demand):
    """Contact is by a penalty, so its forces hold only while this is small."""

    def _verify(self, key: str, part: RealPart) -> Findings:
        def deepest() -> Reading:
            part.state()
            contacts = [
                each for state in part.states.values() for each in state.summary["contacts"]
            ]
            worst = max(contacts, key=lambda each: each["penetration"])
            return Reading(
                worst["penetration"], f"into {worst['name']}" * bool(worst["penetration"])
            )

        return Findings(
            [judge(key, "at most", CONTACT.most_depth * part.run.layout.extent, deepest)]
        )
