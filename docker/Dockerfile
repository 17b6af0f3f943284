# From the repository's root: docker build -f docker/Dockerfile -t ethr-resolver .
FROM docker.io/library/rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked && docker/gather target/release/ethr-resolver /image

FROM scratch
COPY --from=build /image/system/ /
COPY --from=build --chown=65532:65532 /image/state/ /
USER 65532:65532
ENV ETHR_RESOLVER_LISTEN=0.0.0.0:8080 ETHR_RESOLVER_DATA_DIR=/data
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=5s --start-period=5s CMD ["/ethr-resolver", "healthcheck"]
ENTRYPOINT ["/ethr-resolver"]
CMD ["serve"]
