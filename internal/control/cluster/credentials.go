package cluster

import (
	"crypto/tls"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"fingerpost/internal/base/textfile"
)

// Credentials prove a member to NATS, and NATS to the member.
type Credentials struct {
	User, Password, Token string
	JWT, Seed             string
	// TLS, unless nil, is required of every server.
	TLS *tls.Config
}

func (c Credentials) options() []nats.Option {
	options := []nats.Option{nats.UserInfo(c.User, c.Password), nats.Token(c.Token)}
	if c.JWT != "" {
		options = append(options, nats.UserJWTAndSeed(c.JWT, c.Seed))
	}
	if c.TLS != nil {
		options = append(options, nats.Secure(c.TLS))
	}
	return options
}

// ReadCredentials reads a user's JWT and seed from a NATS credentials file.
func ReadCredentials(path string) (jwt, seed string, err error) {
	text, err := textfile.Read(path, 1<<20)
	if err != nil {
		return "", "", err
	}
	var secret []byte
	key, err := nkeys.ParseDecoratedUserNKey(text)
	if err == nil {
		secret, err = key.Seed()
	}
	if err == nil {
		jwt, err = nkeys.ParseDecoratedJWT(text)
	}
	// A JWT is JSON in base64, so it starts like this. A file with only a seed gives that instead.
	if err != nil || !strings.HasPrefix(jwt, "eyJ") {
		return "", "", fmt.Errorf("%s is not a NATS credentials file, with a user's JWT and seed", path)
	}
	return jwt, string(secret), nil
}
