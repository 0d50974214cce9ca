package serve

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/keys/kms"
)

// kmsWait is how long a service's start waits for its keys. Without them it still serves plain calls.
const kmsWait = 5 * time.Second

// KMS is the settings that say where a service gets its own identity's keys.
type KMS struct {
	URL, TokenFile, CAFile string
}

func (k *KMS) flags(flags *pflag.FlagSet) {
	flags.StringVar(&k.URL, "kms", "", "`URL` of the key management server (default: none, and no keys are exchanged with clients)")
	flags.StringVar(&k.TokenFile, "kms-token", "", "`file` with this service's access token for the KMS, read for each request")
	flags.StringVar(&k.CAFile, "kms-ca", "", "PEM `file` of the authorities for the KMS's URL (default: the system's)")
}

func (k *KMS) token() (string, error) {
	text, err := os.ReadFile(k.TokenFile)
	if failed, ok := errors.AsType[*fs.PathError](err); ok { // the token itself may have been given for the name
		return "", fmt.Errorf("--kms-token: %w", failed.Err)
	}
	return string(text), err
}

// RoundTrip reads the authorities for each request, since requests are rare and the file may be replaced.
func (k *KMS) RoundTrip(req *http.Request) (*http.Response, error) {
	roots, err := k.authorities()
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots}}
	return transport.RoundTrip(req)
}

func (k *KMS) authorities() (*x509.CertPool, error) { return readAuthorities("kms-ca", k.CAFile) }

func readAuthorities(flag, file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("--%s: %s has no certificate in PEM form", flag, file)
	}
	return pool, nil
}

// keep returns nil without --kms.
func (h *Host) keep(ctx context.Context, service string, k KMS) (*kms.Keeper, error) {
	if k == (KMS{}) {
		return nil, nil
	} else if k.URL == "" || k.TokenFile == "" {
		return nil, errors.New("--kms and --kms-token need each other, and --kms-ca needs both")
	} else if err := kms.CheckURL(k.URL); err != nil {
		return nil, fmt.Errorf("--kms: %w", err)
	}
	_, badToken := k.token()
	_, badCA := k.authorities()
	if err := errors.Join(badToken, badCA); err != nil {
		return nil, err
	}
	log, metrics := h.scope(service)
	keeper := kms.Keep(kms.Config{URL: k.URL, Token: k.token, HTTP: &http.Client{Transport: &k}, Log: log})
	h.OnClose(keeper.Close)
	promauto.With(metrics).NewGaugeFunc(prometheus.GaugeOpts{Name: "mcptt_kms_keys_expiry_timestamp_seconds", Help: "When the last of this service's keys from the KMS ends."}, func() (end float64) {
		for _, set := range keeper.Ring().Sets {
			end = max(end, float64(set.Issuer.Start(set.Period+1).Unix()))
		}
		return end
	})
	ctx, cancel := context.WithTimeout(ctx, kmsWait)
	defer cancel()
	_ = keeper.Wait(ctx) // the keeper logs the cause, and goes on trying
	return keeper, nil
}
