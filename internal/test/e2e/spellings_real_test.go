//go:build real

package e2e

import (
	"fmt"
	"net"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestRealNoSpellingGetsADeniedFileFromNginx(t *testing.T) {
	nginx, addr, files := testkit.Need(t, "nginx"), testkit.FreeAddr(t), libraryFiles()
	files["nginx.conf"] = fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; error_log stderr crit; events {}
http {
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  server { listen %s; root www; absolute_redirect off; }
}`, addr)
	dir := testkit.Dir(t, files)
	testkit.Start(t, dir, nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	testkit.Eventually(t, "nginx listens", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	holdRulesAgainst(t, addr)
}
