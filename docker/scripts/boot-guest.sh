#!/bin/bash
# Boots the kernel $1/vmlinuz on this container's network, with the peer's shell on standard input and output.
set -euo pipefail
kernel=$1
root=/tmp/initramfs

# The guest runs the same programs as the peer container does.
mkdir -p $root/{bin,dev,lab,modules,proc,sys,tmp,etc}
programs=$(type -P ip ss tc ethtool socat curl nginx wrk iperf3 head cat sha256sum node)
cp $programs /bin/busybox $root/bin/
ldd $programs | grep -o '/[^ ]*\.so[^ ]*' | sort -u | xargs cp --parents --dereference --target-directory $root
# Debian's busybox shell prefers its own applets to the PATH, so the shell is dash.
cp /bin/dash $root/bin/sh
for applet in $(busybox --list); do [ -e "$root/bin/$applet" ] || ln -s busybox "$root/bin/$applet"; done
cp --recursive --parents /opt/ebbtcp $root
cp /etc/{passwd,group} $root/etc/
cp /lab/* $root/lab/
cp /lab/guest-init.sh $root/init

# Numbered in the order of their dependencies. What a kernel has built in, or lacks, is left out.
if [ -d "$kernel/modules" ]; then
  mkdir -p /tmp/lib/modules/0.0
  cp -rs "$kernel"/modules/{kernel,modules.order,modules.builtin*} /tmp/lib/modules/0.0/
  depmod --basedir /tmp 0.0
  number=100
  for module in $({ modprobe --dirname /tmp --set-version 0.0 --all --show-depends \
    virtio_pci virtio_net tcp_bbr tcp_diag sch_netem ifb sch_ingress cls_u32 act_mirred || true; } | awk '$1 == "insmod" && !seen[$2]++ { print $2 }'); do
    number=$((number + 1))
    xz --decompress --force --stdout "$module" >$root/modules/$number.ko
  done
fi
(cd $root && find . | cpio --quiet --create --format newc) >/tmp/initrd

ip tuntap add tap0 mode tap
ip link add br0 type bridge mcast_snooping 0
ip address flush dev eth0
for device in eth0 tap0; do ip link set $device mtu 9000 master br0 up; done
ip link set br0 up

# qemu would outlive its input, and so a lab that was killed.
exec < <(cat; kill $$)
exec qemu-system-x86_64 -accel tcg -m 1024 -nodefaults -display none -no-reboot \
  -kernel "$kernel/vmlinuz" -initrd /tmp/initrd -append 'console=ttyS0 quiet panic=-1 mitigations=off no_timer_check' \
  -chardev file,id=console,path=/dev/stderr,append=on -serial chardev:console \
  -chardev stdio,id=shell,signal=off -serial chardev:shell \
  -netdev tap,id=lan,ifname=tap0,script=no,downscript=no -device virtio-net-pci,netdev=lan,romfile=
