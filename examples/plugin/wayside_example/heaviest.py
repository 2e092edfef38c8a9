"""A report: each site's heavy trucks, from the table that heavy.py keeps."""

from collections import defaultdict

import wayside


def heaviest(regions: wayside.Regions, choice: wayside.Choice) -> wayside.Report:
    weights_kg = defaultdict(list)
    for row in regions.rows("heavy_trucks", choice):
        if row["gross_kg"] > choice.options.get("over_kg", 0):
            weights_kg[row["site"]].append(row["gross_kg"])
    rows = [{"site": site, "trucks": len(kg), "heaviest_kg": max(kg)} for site, kg in sorted(weights_kg.items())]
    return wayside.Report(["site", "trucks", "heaviest_kg"], rows)


HEAVIEST = wayside.ReportKind(
    make=heaviest,
    about="How many heavy trucks passed each site, and the heaviest.",
    title="Heaviest trucks",
    options=(wayside.ReportOption("over_kg", "Over, kg", "Count only trucks over this weight."),),
    charts=(wayside.Chart("heaviest_kg", "heaviest truck", "weight"), wayside.Chart("trucks", "heavy trucks")),
)
