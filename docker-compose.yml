# Two replicas of the example behind nginx, on http://127.0.0.1:8080. See docs/deployment.md.
x-replica: &replica
  build: .
  user: node
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    WEBHOOK_SECRET: ${WEBHOOK_SECRET:-}
  healthcheck:
    test: ["CMD", "node", "--eval", "fetch('http://127.0.0.1:3000/health').then(({ ok }) => process.exit(ok ? 0 : 1))"]
    interval: 10s
    timeout: 5s
    start_period: 15s

services:
  app1:
    <<: *replica
    volumes: ["spool1:/spool"]
  app2:
    <<: *replica
    volumes: ["spool2:/spool"]
  nginx:
    image: nginxinc/nginx-unprivileged:stable-alpine
    user: "101"
    restart: unless-stopped
    # For nginx this is the signal that lets requests finish.
    stop_signal: SIGQUIT
    stop_grace_period: 30s
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./examples/nginx.conf:/etc/nginx/nginx.conf:ro"]
    depends_on:
      app1: { condition: service_healthy }
      app2: { condition: service_healthy }
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:8080/health"]
      interval: 10s
      timeout: 5s

volumes:
  spool1:
  spool2:
