"""The commands of a technician at the cabinet."""

import click

from wayside.options import InputFile

site_argument = click.argument("site_file", metavar="SITE.toml", type=InputFile)
