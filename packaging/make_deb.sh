#!/usr/bin/env bash
# Usage: make_deb.sh PROGRAM FOLDER, from the repository's root. Prints the package's path.
set -euo pipefail
umask 022
program=$1 folder=$2

read -r _ version < <("$program" --version)
architecture=$(dpkg --print-architecture)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
root=$scratch/debian/matcher

put() { install -D -m "$1" "$2" "$root/$3"; }

put 755 "$program" usr/bin/matcher
strip --remove-section=.comment "$root/usr/bin/matcher"
put 644 packaging/matcher.service lib/systemd/system/matcher.service
put 600 packaging/matcher.default etc/default/matcher # Its flags may hold a password.
put 644 LICENSE usr/share/doc/matcher/copyright
for file in proto/matcher/{,journal/}v1/*.proto; do put 644 "$file" "usr/share/matcher/$file"; done
ln -s ../../matcher/proto "$root/usr/share/doc/matcher/proto"
find -L README.md CHANGELOG.md CONTRIBUTING.md LICENSE docs examples -type f -not -path '*/node_modules/*' -not -path '*/__pycache__/*' |
  while read -r file; do put 644 "$file" "usr/share/doc/matcher/$file"; done
for script in postinst prerm postrm; do put 755 "packaging/$script.sh" "DEBIAN/$script"; done
echo /etc/default/matcher >"$root/DEBIAN/conffiles"
(cd "$root" && find lib usr -type f | sort | xargs md5sum >DEBIAN/md5sums)

# dpkg-shlibdeps names the packages and versions of the libraries that the program links. It wants
# the control file of a source package, even an empty one.
touch "$scratch/debian/control"
libraries=$(cd "$scratch" && dpkg-shlibdeps -O --warnings=0 "$root/usr/bin/matcher")

cat >"$root/DEBIAN/control" <<END
Package: matcher
Version: $version
Architecture: $architecture
Maintainer: The Matcher project
Installed-Size: $(du -sk --apparent-size "$root" | cut -f1)
Depends: adduser, procps, ${libraries#shlibs:Depends=}
Recommends: ca-certificates
Suggests: postgresql
Section: net
Priority: optional
Description: online matching engine for two-sided markets
 Matcher decides, on each arrival, whether to match a buyer or seller now and
 with whom, or to wait for a better pair. This package has the program, which
 calibrates a policy from a log and serves it over gRPC and HTTP, and its
 .proto files.
END

mkdir -p "$folder"
package=$folder/matcher_${version}_$architecture.deb
dpkg-deb --root-owner-group --build "$root" "$package" >/dev/null
echo "$package"
