"""The demo's platoons, as the agents recognised them and the aggregators stored them."""

from tabulate import tabulate

from wayside_sim.demo.outcome import Outcome


def platoons(outcome: Outcome) -> str:
    table = []
    for site in outcome.scenario.sites:
        groups = "SELECT count(*), avg(size), max(size), avg(speed_kmh) FROM platoons WHERE site = ?"
        following = "SELECT 100 * sum(vehicles * share_following) / sum(vehicles) FROM platoon_intervals WHERE site = ?"
        fitted = "SELECT count(*) FROM platoon_models WHERE site = ?"
        rows = (outcome.rows(site.region, query, site.name)[0] for query in (groups, following, fitted))
        table.append([site.name, *(value for row in rows for value in row)])
    headers = ["Site", "Platoons of 2+", "Mean size", "Largest", "km/h", "Following, %", "Lanes fitted"]
    return tabulate(table, headers, floatfmt=("", "", ".1f", "", ".0f", ".0f", ""), missingval="-")
