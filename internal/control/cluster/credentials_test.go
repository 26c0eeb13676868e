package cluster

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

func TestACredentialsFile(t *testing.T) {
	t.Parallel()
	pair := func(kind nkeys.PrefixByte) (nkeys.KeyPair, string) {
		key, err := nkeys.CreatePair(kind)
		testkit.Must(t, err)
		public, err := key.PublicKey()
		testkit.Must(t, err)
		return key, public
	}
	sign := func(claims jwt.Claims, by nkeys.KeyPair) string {
		token, err := claims.Encode(by)
		testkit.Must(t, err)
		return token
	}
	operator, operatorID := pair(nkeys.PrefixByteOperator)
	_, systemID := pair(nkeys.PrefixByteAccount)
	account, accountID := pair(nkeys.PrefixByteAccount)
	user, userID := pair(nkeys.PrefixByteUser)
	limits := jwt.NewAccountClaims(accountID)
	limits.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: -1, DiskStorage: -1, Streams: -1, Consumer: -1}
	server := natstest.Start(t, natstest.Options{Config: fmt.Sprintf("operator: %q\nsystem_account: %[2]s\nresolver: MEMORY\nresolver_preload: {%[2]s: %q, %s: %q}",
		sign(jwt.NewOperatorClaims(operatorID), operator), systemID, sign(jwt.NewAccountClaims(systemID), operator), accountID, sign(limits, operator))})[0]
	seed, err := user.Seed()
	testkit.Must(t, err)
	file, err := jwt.FormatUserConfig(sign(jwt.NewUserClaims(userID), account), seed)
	testkit.Must(t, err)
	dir := testkit.Dir(t, map[string]string{"windows": "\uFEFF" + strings.ReplaceAll(string(file), "\n", "\r\n"), "seed": string(seed), "empty": ""})

	var credentials Credentials
	credentials.JWT, credentials.Seed, err = ReadCredentials(filepath.Join(dir, "windows"))
	testkit.Must(t, err)
	n := newNode(t, "n", server.URL())
	n.settings.Credentials = func() Credentials { return credentials }
	n.join().mustPut("b", "text")
	n.holds("b", "text")
	for _, name := range []string{"seed", "empty"} {
		if _, _, err := ReadCredentials(filepath.Join(dir, name)); err == nil || strings.Contains(err.Error(), string(seed)) {
			t.Errorf("the file %s gives %v", name, err)
		}
	}
}
