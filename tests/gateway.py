"""What may stand between a client and a stand-in: TLS, a proxy, a SOCKS proxy."""

import contextlib
import datetime
import ipaddress
import select
import socket
import socketserver
import ssl
import threading

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def write_certificate(path):
    """One file with a self-signed certificate for 127.0.0.1, and its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string(f"CN={path.stem}"), datetime.timedelta(days=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(private + signed.public_bytes(pem))
    return str(path)


class Gateway(socketserver.ThreadingTCPServer):
    """Passes bytes on to a port. `greet` first talks to the client, and its result is noted."""

    daemon_threads = True

    def __init__(self, port, *, certificate=None, clients=None, greet=None):
        super().__init__(("127.0.0.1", 0), None)
        self.port = self.server_address[1]
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}"
        self.connections, self.greetings = 0, []
        self._behind, self._greet, self._tls = port, greet, None
        if certificate:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(certificate)
        if clients:
            self._tls.verify_mode = ssl.CERT_REQUIRED
            self._tls.load_verify_locations(clients)
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()

    def finish_request(self, near, _):
        self.connections += 1
        with contextlib.suppress(OSError), contextlib.ExitStack() as opened:
            if self._tls:
                opened.callback(_linger, opened.enter_context(near.dup()))
                near = opened.enter_context(self._tls.wrap_socket(near, server_side=True))
            if self._greet:
                self.greetings.append(self._greet(near))
            far = opened.enter_context(socket.create_connection(("127.0.0.1", self._behind)))
            while True:
                source = select.select([near, far], [], [])[0][0]
                if not (data := source.recv(2**16)):
                    return
                (far if source is near else near).sendall(data)


def _linger(connection):
    """Closing with a request unread would reset the connection before an alert is seen."""
    connection.shutdown(socket.SHUT_WR)
    while connection.recv(2**16):
        pass


def as_http_proxy(client):
    request = client.recv(2**16).decode()
    client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
    return request


def as_socks_proxy(client):
    client.recv(2**8)
    client.sendall(b"\x05\x00")
    request = client.recv(2**9)
    client.sendall(b"\x05\x00\x00\x01" + bytes(6))
    return request
