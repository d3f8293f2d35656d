# The steps of ops/image/check without Docker or a registry: the same Dockerfile, on a stand-in for its base.
# The stand-in is Debian with conda-forge's Python. It has a store of its own, so nothing mistakes it for the real one.

for tool in buildah debootstrap micromamba; do
  command -v "$tool" > /dev/null || fail "needs a Docker engine, or else $tool (with buildah, debootstrap and micromamba)"
done
[ "$(id -u)" = 0 ] || fail "needs a Docker engine, or else root for debootstrap"

export BUILDAH_ISOLATION=chroot
store=${XDG_CACHE_HOME:-$HOME/.cache}/pairstream/images
buildah() { command buildah --root "$store" --runroot "$scratch/run" --storage-driver vfs "$@"; }

# As in python:3.11.17-slim-bookworm.
base=$(awk '$1 == "FROM" { print $2; exit }' Dockerfile)
version=${base#python:}

build_base() {
  local root
  container=$(buildah from scratch)
  root=$(buildah mount "$container")
  debootstrap --variant=minbase "${base##*-}" "$root" > "$scratch/debootstrap.log" || fail "$(tail "$scratch/debootstrap.log")"
  micromamba create --quiet --yes --always-copy --prefix "$scratch/python" --relocate-prefix /usr/local \
    --override-channels --channel conda-forge "python=${version%.*}" pip
  rm -rf "$root/usr/local" "$root"/var/cache/apt/archives/*.deb
  mv "$scratch/python" "$root/usr/local"
  # A machine without a registry often reaches PyPI through a proxy with a certificate of its own.
  install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/ca-certificates.crt"
  buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    --env PIP_CERT=/etc/ssl/certs/ca-certificates.crt "$container"
  buildah commit --quiet --rm "$container" "docker.io/library/$base"
  container=
}

build_image() {
  echo "No Docker engine answers. Building with buildah, on a stand-in for $base, in $store"
  buildah inspect --type image "docker.io/library/$base" > /dev/null 2>&1 || build_base
  buildah rmi "$image" > /dev/null 2>&1 || true
  buildah bud --pull=never --tag "$image" .
}

create_container() { container=$(buildah from --pull=never "$image"); }
inside() { buildah run "$container" -- "$@"; }
remove_container() { buildah rm "$container" > /dev/null; }
