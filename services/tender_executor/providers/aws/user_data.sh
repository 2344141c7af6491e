#!/bin/bash
# An instance's whole life. Nothing of the consumer's is in it: orders come through a signed link.
end() {
  set +e
  curl --silent --max-time 20 --upload-file boot.log %{log_link}
  shutdown -h now
}
# At first boot dnf races others for its lock and its cache, and the network may not be whole.
patiently() {
  for pause in 2 4 8 16 32; do
    "$@" && return
    sleep "$pause"
  done
  "$@"
}
system_packages() {
  dnf install --assumeyes --quiet python3.11 bubblewrap || { dnf clean all; false; }
}
python_packages() {
  [ $# = 0 ] || /opt/tender/bin/pip install --quiet --only-binary=:all: --no-deps --retries 1 "$@"
}
trap end EXIT
set -eu
shutdown -h +%{minutes}
mkdir -p /var/lib/tender
cd /var/lib/tender
exec >boot.log 2>&1

if [ ! -x /opt/tender/bin/python3 ]; then
  patiently system_packages
  python3.11 -m venv /opt/tender
fi
patiently python_packages %{packages}
# An image with no way to PyPI can do without these, and a program that misses one is not charged.
python_packages %{program_packages} || python_packages %{program_packages} || true
curl --silent --show-error --fail --retry 5 --retry-all-errors --output engine.zip %{engine_link}
/opt/tender/bin/python3 -m zipfile --extract engine.zip engine
PYTHONPATH=engine /opt/tender/bin/python3 -m tender.runner.instance %{orders_link}
