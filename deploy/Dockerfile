# From the top of the repository: docker build --file deploy/Dockerfile --tag erastate .

FROM rust:1.95.0-bookworm AS build
WORKDIR /source
COPY . .
# The caches spare a second build RocksDB and the other dependencies.
RUN --mount=type=cache,target=/root/.cache/erastate \
    --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    make build && cp target/release/erastate /erastate

FROM debian:bookworm-slim
RUN useradd --system --uid 999 --user-group erastate && install --directory --owner erastate /var/lib/erastate
COPY --from=build /erastate /usr/local/bin/erastate
USER 999
WORKDIR /var/lib/erastate
VOLUME /var/lib/erastate
# These two win over a file of settings.
ENV ERASTATE_DB=/var/lib/erastate/db ERASTATE_LISTEN=0.0.0.0:8547
EXPOSE 8547
ENTRYPOINT ["erastate"]
CMD ["run", "--config", "/etc/erastate/erastate.toml"]
