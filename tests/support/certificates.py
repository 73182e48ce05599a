"""A certificate authority that lives as long as one test."""

import dataclasses
import datetime
import ipaddress
import pathlib
import ssl

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

SECOND = 1 / 86400  # in days

Key = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey

_AUTHORITY_USAGE = x509.KeyUsage(
    key_cert_sign=True, crl_sign=True, digital_signature=False, content_commitment=False,
    key_encipherment=False, data_encipherment=False, key_agreement=False, encipher_only=False,
    decipher_only=False)


@dataclasses.dataclass
class Certificate:
    cert: pathlib.Path  # the chain, without the root
    key: pathlib.Path
    serial: int
    expiry: float

    def entry(self) -> dict[str, str]:
        """This pair as an item of a listener's `certificates`."""
        return {"cert": str(self.cert), "key": str(self.key)}

    def shown_by(self, context: ssl.SSLContext) -> ssl.SSLContext:
        context.load_cert_chain(self.cert, self.key)
        return context

    def server_context(self) -> ssl.SSLContext:
        return self.shown_by(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))


def _now() -> datetime.datetime:
    return datetime.datetime.now(datetime.timezone.utc)


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


def _alternative_name(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


class Authority:
    """A root, or with `parent` an intermediate. Its own certificate is in `file`."""

    def __init__(self, directory: pathlib.Path, name: str = "root",
                 parent: "Authority | None" = None, days: float = 30) -> None:
        self._directory = directory
        self._name = name
        self._key = ec.generate_private_key(ec.SECP256R1())
        own = (parent or self)._sign(name, self._key, x509.BasicConstraints(True, None), days)
        self.serial = own.serial_number
        pem = own.public_bytes(serialization.Encoding.PEM)
        self._chain: bytes = pem + parent._chain if parent else b""
        self.file = directory / f"{name}.ca.pem"
        self.file.write_bytes(pem)

    def issue(self, *names: str, days: float = 7, use_rsa: bool = False) -> Certificate:
        names = names or ("localhost", "127.0.0.1")
        key: Key = (rsa.generate_private_key(65537, 2048) if use_rsa
                    else ec.generate_private_key(ec.SECP256R1()))
        alternatives = x509.SubjectAlternativeName([_alternative_name(name) for name in names])
        signed = self._sign(names[0], key, alternatives, days)
        stem = self._directory / f"{signed.serial_number:x}"
        # Debian 12's cryptography has only the second, and Debian 13's deprecates it.
        expiry = getattr(signed, "not_valid_after_utc", None) or signed.not_valid_after
        issued = Certificate(stem.with_suffix(".pem"), stem.with_suffix(".key"),
                             signed.serial_number,
                             expiry.replace(tzinfo=datetime.timezone.utc).timestamp())
        issued.cert.write_bytes(signed.public_bytes(serialization.Encoding.PEM) + self._chain)
        issued.key.write_bytes(key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption()))
        return issued

    def crl(self, *revoked: "Certificate | Authority", days: float = 7, der: bool = False) -> bytes:
        now = _now()
        builder = (x509.CertificateRevocationListBuilder().issuer_name(_subject(self._name))
                   .last_update(now - datetime.timedelta(days=30))
                   .next_update(now + datetime.timedelta(days=days)))
        for each in revoked:
            builder = builder.add_revoked_certificate(
                x509.RevokedCertificateBuilder(each.serial, now).build())
        return builder.sign(self._key, hashes.SHA256()).public_bytes(
            serialization.Encoding.DER if der else serialization.Encoding.PEM)

    def client_context(self, *protocols: str) -> ssl.SSLContext:
        """Trusts this authority alone, and offers `protocols` by ALPN."""
        context = ssl.create_default_context(cafile=self.file)
        if protocols:
            context.set_alpn_protocols(protocols)
        return context

    def _sign(self, name: str, key: Key, extension: x509.ExtensionType,
              days: float) -> x509.Certificate:
        now = _now()
        is_authority = isinstance(extension, x509.BasicConstraints)
        # From 3.13, Python wants the extensions that RFC 5280 requires.
        own_id = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
        issuer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        builder = (x509.CertificateBuilder()
                   .subject_name(_subject(name)).issuer_name(_subject(self._name))
                   .public_key(key.public_key()).serial_number(x509.random_serial_number())
                   .not_valid_before(now - datetime.timedelta(days=30))
                   .not_valid_after(now + datetime.timedelta(days=days))
                   .add_extension(extension, critical=is_authority)
                   .add_extension(own_id, critical=False).add_extension(issuer_id, critical=False))
        if is_authority:
            builder = builder.add_extension(_AUTHORITY_USAGE, critical=True)
        return builder.sign(self._key, hashes.SHA256())


def openssl_settings(directory: pathlib.Path, **settings: str) -> dict[str, str]:
    """The environment in which these are the system's defaults for TLS."""
    file = directory / "openssl.cnf"
    file.write_text("openssl_conf = init\n[init]\nssl_conf = ssl\n[ssl]\nsystem_default = tls\n"
                    "[tls]\n" + "".join(f"{key} = {value}\n" for key, value in settings.items()))
    return {"OPENSSL_CONF": str(file)}
