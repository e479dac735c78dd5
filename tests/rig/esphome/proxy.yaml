esphome:
  name: proxy
host:
logger:
mdns:
  disabled: true
api:
  reboot_timeout: 0s
external_components:
  - source: components
bluetooth_proxy:
