# An image of the package that `./dev package` leaves in dist/. docs/containers.md has the commands.
ARG BASE=debian:12-slim
FROM $BASE

# The user's id is fixed, so that volumes keep their owner from one image to the next.
RUN --mount=type=bind,source=dist,target=/mnt \
    apt-get update -qq && \
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
      ca-certificates openssl \
      "$(ls -v /mnt/matcher_*_"$(dpkg --print-architecture)".deb | tail -n 1)" && \
    apt-get clean && \
    rm -rf /var/lib/apt/lists/* && \
    groupmod --gid 10001 matcher && \
    usermod --uid 10001 matcher && \
    install -d -o matcher -g matcher -m 700 /var/lib/matcher
COPY --chmod=755 packaging/healthcheck.sh /usr/local/bin/matcher-healthcheck

USER 10001:10001
# The journal's default folder is in the working one. Setting MATCHER_DATA_DIR instead would clash
# with --cluster and --in-memory.
WORKDIR /var/lib/matcher
VOLUME /var/lib/matcher

# These are beyond loopback, so the server refuses to start without TLS and tokens, or --insecure.
ENV MATCHER_LISTEN=0.0.0.0:50051 MATCHER_HTTP=0.0.0.0:8080
EXPOSE 50051 8080

HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["matcher-healthcheck"]
ENTRYPOINT ["matcher"]
CMD ["serve"]
