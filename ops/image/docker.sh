# The steps of ops/image/check, with Docker and the real base image.

build_image() { docker build --tag "$image" .; }
# It idles, so that one container's files outlive both runs of the demo.
create_container() { container=$(docker run --detach --init --entrypoint sleep "$image" infinity); }
inside() { docker exec --interactive "$container" "$@"; }
remove_container() { docker rm --force "$container" > /dev/null; }
