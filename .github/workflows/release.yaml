# Publishes both images and the chart when a tag such as v0.1.0 is pushed. docs/install.md lists the settings.
name: release

on:
  push:
    tags: ["v[0-9]*"]

permissions:
  contents: read

jobs:
  release:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    env:
      REGISTRY: ${{ vars.REGISTRY }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false

      # First, because it refuses a registry that is not set and a tag that is not the version.
      - name: Package the chart
        run: |
          version=${GITHUB_REF_NAME#v}
          chart=$(deploy/package "$REGISTRY" "$version" "$RUNNER_TEMP")
          printf '%s\n' "CHART=$chart" "IMAGE=$REGISTRY/coppice:$version" >>"$GITHUB_ENV"

      - name: Test
        run: |
          toolchain=$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' Cargo.toml)
          rustup toolchain install --profile minimal "$toolchain"
          cargo "+$toolchain" test --locked

      - name: Build the images and start each
        run: |
          docker build --tag "$IMAGE" .
          docker build --tag "$IMAGE-borg" --target borg .
          docker run --rm "$IMAGE" --version
          docker run --rm --entrypoint borg "$IMAGE-borg" --version

      # The chart goes last, so that it never names an image that is missing.
      - name: Publish
        env:
          USERNAME: ${{ secrets.REGISTRY_USERNAME }}
          PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          docker login --username "$USERNAME" --password-stdin "${REGISTRY%%/*}" <<<"$PASSWORD"
          helm registry login --username "$USERNAME" --password-stdin "${REGISTRY%%/*}" <<<"$PASSWORD"
          docker push "$IMAGE"
          docker push "$IMAGE-borg"
          helm push "$CHART" "oci://$REGISTRY/charts"
