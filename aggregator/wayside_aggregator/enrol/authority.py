"""A deployment's own certificate authority."""

import ipaddress
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from wayside.errors import WaysideError
from wayside.whole_files import write_whole

AUTHORITY_DAYS = 30 * 365
MAX_COMMON_NAME = 64


class Authority:
    """Kept as ca.crt and ca.key in `folder`, and made there if it is not."""

    def __init__(self, folder: Path) -> None:
        certificate, key = folder / "ca.crt", folder / "ca.key"
        if not certificate.exists():
            own = ec.generate_private_key(ec.SECP256R1())
            name = _name(f"Wayside {x509.random_serial_number() % 2**32:08x}")
            builder = _builder(name, name, own, own, AUTHORITY_DAYS).add_extension(x509.BasicConstraints(True, 0), True)
            signs = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
            _save(folder / "ca", builder.add_extension(signs, True).sign(own, hashes.SHA256()), own)
        try:
            self._certificate = x509.load_pem_x509_certificate(certificate.read_bytes())
            loaded = serialization.load_pem_private_key(key.read_bytes(), None)
        except (ValueError, TypeError) as error:
            raise WaysideError(f"ca.crt or ca.key is damaged: {error}", folder) from None
        if not isinstance(loaded, ec.EllipticCurvePrivateKey):
            raise WaysideError("is not a key that wayside enrol made", key)
        self._key = loaded

    def issue(self, stem: Path, identity: str, days: float, host: str | None = None) -> str:
        """Write STEM.crt, STEM.key and ca.crt beside them, and return its serial. With a `host` it may also serve."""
        if len(identity) > MAX_COMMON_NAME:
            raise WaysideError(
                f"{identity} is over the {MAX_COMMON_NAME} characters that a certificate's name can have"
            )
        key = ec.generate_private_key(ec.SECP256R1())
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH] + [ExtendedKeyUsageOID.SERVER_AUTH] * (host is not None)
        builder = _builder(_name(identity), self._certificate.subject, key, self._key, days)
        builder = builder.add_extension(x509.BasicConstraints(False, None), True).add_extension(
            x509.ExtendedKeyUsage(uses), False
        )
        if host is not None:
            try:
                address: x509.GeneralName = x509.IPAddress(ipaddress.ip_address(host))
            except ValueError:
                address = x509.DNSName(host)
            builder = builder.add_extension(x509.SubjectAlternativeName([address]), False)
        stem.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        _save(stem, certificate := builder.sign(self._key, hashes.SHA256()), key)
        write_whole(stem.parent / "ca.crt", self._certificate.public_bytes(serialization.Encoding.PEM))
        return f"{certificate.serial_number:x}"

    def revocation_list(self, serials: Iterable[str]) -> bytes:
        """It lasts as long as the authority, since a broker whose list has run out refuses everyone."""
        since = datetime.now(UTC) - timedelta(days=2)
        builder = x509.CertificateRevocationListBuilder(
            self._certificate.subject, since, self._certificate.not_valid_after_utc
        )
        for serial in serials:
            builder = builder.add_revoked_certificate(x509.RevokedCertificateBuilder(int(serial, 16), since).build())
        return builder.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def serial_of(certificate: Path) -> str | None:
    """None if there is no such certificate."""
    try:
        return f"{x509.load_pem_x509_certificate(certificate.read_bytes()).serial_number:x}"
    except (FileNotFoundError, ValueError):
        return None


def _name(common: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common)])


def _builder(
    subject: x509.Name,
    issuer: x509.Name,
    key: ec.EllipticCurvePrivateKey,
    signer: ec.EllipticCurvePrivateKey,
    days: float,
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    # Valid from two days ago, for controllers whose clocks are a little behind.
    start, end = now - timedelta(days=2), now + timedelta(days=days)
    return (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number(), start, end)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False)
    )


def _save(stem: Path, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> None:
    pem = serialization.Encoding.PEM
    write_whole(
        stem.with_suffix(".key"),
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
        private=True,
    )
    write_whole(stem.with_suffix(".crt"), certificate.public_bytes(pem))
