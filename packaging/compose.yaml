# LCC_ADMIN_TOKEN=… docker compose --file packaging/compose.yaml up --detach
name: lcc

services:
  lcc:
    build:
      context: ..
      dockerfile: packaging/Containerfile
    restart: unless-stopped
    environment:
      LCC_ADMIN_TOKEN: ${LCC_ADMIN_TOKEN:?set it to the output of `openssl rand -hex 16`}
      LCC_PUBLIC_URL: ${LCC_PUBLIC_URL:-http://localhost:8470}
      LCC_TRACK: ${LCC_TRACK:-}
      LCC_ALLOW_NET: ${LCC_ALLOW_NET:-}
    # Only this machine reaches the ports. Take the address off to open them to others.
    ports:
      - 127.0.0.1:8470:8470
      - 127.0.0.1:8471:8471
    volumes:
      - data:/var/lib/lcc
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    stop_grace_period: 1m

volumes:
  data:
