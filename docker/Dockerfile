# PRISM's published binary release, for `fba --engine docker`. Build it with `fba build-image`.
# On x86 the release needs glibc 2.38, which Debian has from trixie on.
ARG BASE=docker.io/library/debian:trixie-slim
FROM ${BASE}

# Nothing is downloaded if the base has Java and prism.tar.gz lies beside this file.
COPY . /tmp/context/
RUN set -eu; \
    packages=; \
    command -v java >/dev/null || packages=default-jre-headless; \
    if [ ! -f /tmp/context/prism.tar.gz ]; then \
      command -v curl >/dev/null && [ -s /etc/ssl/certs/ca-certificates.crt ] \
        || packages="$packages ca-certificates curl"; \
    fi; \
    if [ -n "$packages" ]; then \
      apt-get update; \
      apt-get install --yes --no-install-recommends $packages; \
      rm -rf /var/lib/apt/lists/*; \
    fi

ARG PRISM_VERSION=4.10.1
ARG PRISM_SHA256=
RUN set -eu; \
    case "$(uname -m)" in \
      x86_64) arch=x86; pinned=9f2135b1d49293cdc9b16b1756a24f99beff320b78134825c1f477f43942ab17 ;; \
      aarch64) arch=arm; pinned=cebe4a34f6cf5037d136782dd7c826bffc15ac675739283b7c9b605d2b50bd47 ;; \
      *) echo "Error: PRISM has no release for $(uname -m)"; exit 1 ;; \
    esac; \
    archive=/tmp/context/prism.tar.gz; \
    [ -f "$archive" ] || curl --fail --silent --show-error --location --output "$archive" \
      "https://github.com/prismmodelchecker/prism/releases/download/v${PRISM_VERSION}/prism-${PRISM_VERSION}-linux64-${arch}.tar.gz"; \
    echo "${PRISM_SHA256:-$pinned}  $archive" | sha256sum --check --status \
      || { echo "Error: the PRISM archive does not have the expected SHA-256"; exit 1; }; \
    mkdir /opt/prism; \
    tar --extract --gzip --no-same-owner --strip-components=1 --file "$archive" --directory /opt/prism; \
    cd /opt/prism; \
    ./install.sh; \
    chmod -R a+rX /opt/prism; \
    rm -r /tmp/context; \
    bin/prism -version

WORKDIR /work
ENTRYPOINT ["/opt/prism/bin/prism"]
