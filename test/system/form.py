"""Posts a form that Python's email package has written, and prints the answer."""
import sys
import urllib.request
from email.message import EmailMessage
from email.policy import HTTP

url, path = sys.argv[1:]
form = EmailMessage(HTTP)
form["Content-Type"] = "multipart/form-data"
form.set_boundary("=_a boundary")

text = EmailMessage(HTTP)
text.set_content("Zoë".encode(), "text", "plain", cte="binary", disposition="form-data")
text.set_param("name", "name", header="Content-Disposition")
form.attach(text)

head = EmailMessage(HTTP)
head.add_header("Content-Disposition", "form-data", name="files", filename='日本 "a".bin')
# The package would change the line ends in a file, so it writes only that part's head.
closing = b"--=_a boundary--\r\n"
fields = form.as_bytes().split(b"\r\n\r\n", 1)[1].removesuffix(closing)
body = fields + b"--=_a boundary\r\n" + head.as_bytes() + open(path, "rb").read() + b"\r\n" + closing

opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
sys.stdout.buffer.write(opener.open(urllib.request.Request(url, body, {"Content-Type": form["Content-Type"]})).read())
