from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from controller.security.certificates import self_signed


def make_certificate(folder, names=("127.0.0.1",)):
    """The paths of a PEM certificate and of its key."""
    key, pem = rsa.generate_private_key(65537, 2048), serialization.Encoding.PEM
    certificate_path, key_path = folder / "panel.pem", folder / "panel.key"
    certificate_path.write_bytes(self_signed(key, "panel", "urn:test", names).public_bytes(pem))
    key_path.write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    key_path.chmod(0o600)
    return certificate_path, key_path
