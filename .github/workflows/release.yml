# A tag such as v0.1.0 publishes the wheels as a GitHub release, and the image on ghcr.io.
# Started by hand, it builds and checks the same things and publishes nothing.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  version:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - name: Check that the tag names the crate's version
        if: github.event_name == 'push'
        run: |
          version=$(cargo metadata --no-deps --format-version 1 | jq -r '.packages[0].version')
          if [ "$GITHUB_REF_NAME" != "v$version" ]; then
            echo "::error::The tag is $GITHUB_REF_NAME, but Cargo.toml says $version."
            exit 1
          fi

  # Each wheel is built on its own processor, so that it can be run there too.
  wheel:
    needs: version
    strategy:
      fail-fast: false
      matrix:
        include:
          - {target: x86_64-unknown-linux-gnu, runner: ubuntu-24.04, libc: manylinux2014}
          - {target: aarch64-unknown-linux-gnu, runner: ubuntu-24.04-arm, libc: manylinux2014}
          - {target: x86_64-unknown-linux-musl, runner: ubuntu-24.04, libc: musllinux_1_2}
          - {target: aarch64-unknown-linux-musl, runner: ubuntu-24.04-arm, libc: musllinux_1_2}
          - {target: x86_64-apple-darwin, runner: macos-15-intel}
          - {target: aarch64-apple-darwin, runner: macos-15}
    name: wheel (${{ matrix.target }})
    runs-on: ${{ matrix.runner }}
    env:
      TARGET: ${{ matrix.target }}
      LIBC: ${{ matrix.libc }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - name: Install the tools
        run: |
          rustup toolchain install stable --profile minimal --target "$TARGET"
          rustup default stable
          pip install --upgrade "pip>=25.1"
          pip install --group release
      # zig links against an older C library than the runner has.
      - name: Build
        run: |
          maturin build --release --locked --target "$TARGET" --out dist \
            ${LIBC:+--zig --compatibility "$LIBC"}
      - name: Audit
        if: startsWith(matrix.libc, 'manylinux')
        run: auditwheel show dist/*.whl
      - name: Run an upload from the wheel
        if: ${{ !startsWith(matrix.libc, 'musllinux') }}
        run: python scripts/check_install.py --wheel dist/*.whl
      - name: Run an upload from the wheel, on Alpine
        if: startsWith(matrix.libc, 'musllinux')
        run: |
          docker run --rm --volume "$PWD:/src:ro" --workdir /src python:3.13-alpine \
            python scripts/check_install.py --wheel dist/*.whl
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.target }}
          path: dist/*.whl
          if-no-files-found: error

  image:
    needs: version
    strategy:
      fail-fast: false
      matrix:
        include:
          - {arch: amd64, runner: ubuntu-24.04}
          - {arch: arm64, runner: ubuntu-24.04-arm}
    name: image (${{ matrix.arch }})
    runs-on: ${{ matrix.runner }}
    env:
      IMAGE: spoolgate:${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v5
      - name: Build
        run: |
          docker build --file deploy/Dockerfile --target gateway --tag "$IMAGE" \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" .
      - name: Start it with the default spool
        run: |
          docker run --rm "$IMAGE" init | sed 's/^admin = "127.0.0.1/admin = "0.0.0.0/' > spoolgate.toml
          docker run --detach --name gateway --read-only --publish 127.0.0.1:9464:9464 \
            --volume data:/data --volume "$PWD/spoolgate.toml:/etc/spoolgate/spoolgate.toml:ro" "$IMAGE"
          trap 'docker logs gateway' EXIT
          curl --fail --retry 5 --retry-all-errors http://127.0.0.1:9464/healthz
      - run: docker save --output "image-${{ matrix.arch }}.tar" "$IMAGE"
      - uses: actions/upload-artifact@v4
        with:
          name: image-${{ matrix.arch }}
          path: image-*.tar
          if-no-files-found: error

  # Nothing is published until everything has been built and run.
  publish:
    needs: [wheel, image]
    if: github.event_name == 'push'
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
      GH_REPO: ${{ github.repository }}
    steps:
      - uses: actions/download-artifact@v5
        with:
          merge-multiple: true
      - name: Push the image
        run: |
          image="ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          for arch in amd64 arm64; do
            docker load --input "image-$arch.tar"
            docker tag "spoolgate:$arch" "$image-$arch"
            docker push "$image-$arch"
          done
          docker buildx imagetools create --tag "$image" "$image-amd64" "$image-arm64"
      - name: Make the release
        run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes ./*.whl
