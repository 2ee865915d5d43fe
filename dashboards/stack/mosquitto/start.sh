# Mosquitto wants its passwords hashed, in a file that only its own user can read.
set -eu
passwords=/mosquitto/data/passwords
rm -f "$passwords"
mosquitto_passwd -c -b "$passwords" precordia "$(cat /run/secrets/mqtt_password)"
chown mosquitto:mosquitto "$passwords"
exec mosquitto -c /mosquitto/config/mosquitto.conf
