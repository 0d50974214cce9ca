// Package capture looks for speech, tokens and keys in everything that a system sends, logs and reports.
package capture
