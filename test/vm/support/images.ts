import type { Guest } from "./guest.js";

/** Makes the images "test-busybox" and "test-nginx" from the guest's own programs, unless it has them. */
export function importImages(guest: Guest): Promise<string> {
  return guest.run(`test -d /root/image && exit
    mkdir -p /root/image/{bin,tmp,run,etc/nginx,var/lib/nginx,var/log/nginx}; cd /root/image
    cp /bin/busybox bin; for name in sh sleep nc echo httpd; do ln -s busybox bin/$name; done
    tar -c . | docker import - test-busybox
    cp --parents --dereference /usr/sbin/nginx /etc/passwd /etc/group $(ldd /usr/sbin/nginx | grep -o '/[^ ]*') .
    tar -c . | docker import --change 'CMD ["nginx", "-g", "daemon off;"]' --change 'ENV PATH=/usr/sbin:/bin' - test-nginx`);
}
