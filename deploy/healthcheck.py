"""The image's health check. Set HAZMON_HEALTH_URL where the site uses another port, or TLS."""

import os
import ssl
import sys
import urllib.request

url = os.environ.get("HAZMON_HEALTH_URL", "http://127.0.0.1:8640/healthz")
# The daemon is in this very container and nothing secret is sent, so its certificate need not name loopback.
context = ssl.create_default_context()
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
opener = urllib.request.build_opener(
    urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
)
try:
    opener.open(url, timeout=5).close()
except OSError as error:
    sys.exit(f"{url}: {error}")
