"""The office's folder: the authority, who is enrolled, the plate key, and a folder for each party."""

import re
import time
from pathlib import Path

from wayside.config.plate_keys import Keys, read_key, update_key, write_new_key
from wayside.whole_files import write_whole
from wayside_aggregator.enrol.authority import Authority, serial_of
from wayside_aggregator.enrol.registry import Address, Registry

_REGISTRY = "enrolled.json"


class Office:
    """Nothing is final until `save`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.plate_key = folder, folder / "plate.key"
        self.registry = Registry.load(folder / _REGISTRY)

    def broker_folder(self, broker: Address) -> Path:
        return self.folder / "brokers" / f"{broker.host}-{broker.port}"

    def issue(self, holder: str, identity: str, days: int) -> None:
        """`holder` is the certificate's path in the folder, less its ending. The one before stays in force."""
        self._note_on_disk(holder)
        self.registry.note_issued(holder, Authority(self.folder).issue(self.folder / holder, identity, days))

    def revoke(self, holder: str) -> None:
        """Every certificate that it was ever given."""
        self._note_on_disk(holder)
        self.registry.revoke(holder)

    def revoke_site(self, site: str) -> None:
        self.revoke(f"sites/{site}/site")
        self.registry.removals[site] = self.registry.removals.get(site, 0) + 1

    def was_removed_unrevoked(self, site: str) -> bool:
        """True for a site that the first release removed: that only took it off the access list."""
        serial = serial_of(self.folder / f"sites/{site}/site.crt")
        return site not in self.registry.regions and serial not in (None, *self.registry.revoked)

    def share_plate_key(self) -> list[Path]:
        """Give every enrolled site's folder the office's keys. Returns the files that were kept, having later ones."""
        if not self.plate_key.exists():
            write_new_key(self.plate_key)
        kept, changed_at = [], self.plate_key.stat().st_mtime
        for copy in [self.folder / "sites" / site / "plate.key" for site in self.registry.regions]:
            copy.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not update_key(copy, self.plate_key, overrule=copy.exists() and copy.stat().st_mtime < changed_at):
                kept.append(copy)
        return kept

    def destroy_past_keys(self) -> None:
        write_whole(self.plate_key, Keys(read_key(self.plate_key)).lines(since=time.time()), private=True)

    def repoint(self, region: str, old: Address, new: Address) -> list[Path]:
        """Name the new broker in the files of a region and its sites. Returns those that did not name the old."""
        sites = [name for name, its_region in self.registry.regions.items() if its_region == region]
        line, untouched = re.compile(rf"""(?m)^(broker\s*=\s*["']){re.escape(old.url)}(["'])"""), []
        for name in [f"regions/{region}/region.toml", *(f"sites/{site}/site.toml" for site in sites)]:
            path = self.folder / name
            text, changes = line.subn(rf"\g<1>{new.url}\2", path.read_text() if path.exists() else "", count=1)
            if changes:
                write_whole(path, text)
            else:
                untouched.append(path)
        return untouched

    def save(self) -> None:
        registry = self.registry
        registry.save(self.folder / _REGISTRY)
        revoked = Authority(self.folder).revocation_list(registry.revoked)
        for broker in set(registry.brokers.values()):
            (folder := self.broker_folder(broker)).mkdir(mode=0o700, parents=True, exist_ok=True)
            write_whole(folder / "acl", registry.access_list(broker), private=True)
            write_whole(folder / "revoked.crl", revoked)
            write_whole(folder / "mosquitto.conf", registry.mosquitto_config(broker))

    def _note_on_disk(self, holder: str) -> None:
        """The first release kept no list of what it issued."""
        self.registry.note_issued(holder, serial_of(self.folder / f"{holder}.crt"))
