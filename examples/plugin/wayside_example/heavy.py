"""An analysis: keep a table of the vehicles that weigh over 35 tonnes."""

import wayside

HEAVY_KG = 35_000


class Heavy(wayside.Analysis):
    kinds = (wayside.Passage,)
    tables = {
        "heavy_trucks": wayside.TableSpec(
            {"id": int, "time": float, "site": str, "gross_kg": int, "truck": str}, key=["id"], sensitive=["truck"]
        )
    }

    def advance(self, items: list[wayside.Item], until: float) -> None:
        heavy = [item for item in items if (item.record.gross_kg or 0) > HEAVY_KG]
        rows = [(item.id, item.record.time, item.site, item.record.gross_kg, item.record.pseudonym) for item in heavy]
        self.context.store.put("heavy_trucks", rows)

    def late(self, items: list[wayside.Item]) -> None:
        """A site's backlog counts too."""
        self.advance(items, 0.0)
