FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/src/target,sharing=locked \
    cargo build --release --locked && hack/rootfs target/release/coppice /rootfs

FROM scratch
LABEL org.opencontainers.image.title="Coppice" \
      org.opencontainers.image.description="Backup retention for restic, rustic and borg repositories" \
      org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /rootfs /
ENV PATH=/usr/local/bin
# A number, because the kubelet cannot tell whether a name is root.
USER 65532:65532
ENTRYPOINT ["coppice"]
