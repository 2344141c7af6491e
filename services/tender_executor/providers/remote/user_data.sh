#!/bin/bash
# An instance's whole life. Nothing of the consumer's is in it: orders come through a signed link.
end() {
  set +e
  curl --silent --max-time 20 --upload-file boot.log %{log_link}
  shutdown -h now
}
trap end EXIT
set -eu
shutdown -h +%{minutes}
mkdir -p /var/lib/tender
cd /var/lib/tender
exec >boot.log 2>&1

if [ ! -x /opt/tender/bin/python3 ]; then
  dnf install --assumeyes --quiet python3.11 bubblewrap
  python3.11 -m venv /opt/tender
fi
/opt/tender/bin/pip install --quiet --only-binary=:all: --no-deps %{packages}
curl --silent --show-error --fail --retry 5 --retry-all-errors --output engine.zip %{engine_link}
/opt/tender/bin/python3 -m zipfile --extract engine.zip engine
PYTHONPATH=engine /opt/tender/bin/python3 -m tender_executor.providers.remote.runner %{orders_link}
