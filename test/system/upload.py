"""Posts a file many times with urllib, which reads nothing until it has sent everything, and prints each answer."""
import sys
import urllib.error
import urllib.request

url, path, times = sys.argv[1:]
body = open(path, "rb").read()
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

for _ in range(int(times)):
    try:
        response = opener.open(urllib.request.Request(url, body, {"Content-Type": "application/x-bytes"}))
    except urllib.error.HTTPError as refusal:
        response = refusal
    sys.stdout.buffer.write(b"%s %d\n" % (response.read(), response.status))
