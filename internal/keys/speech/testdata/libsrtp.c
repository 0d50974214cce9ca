/* Decrypts one SRTP packet with libsrtp, and prints it.
 *
 * usage: libsrtp KEY+SALT MKI ROC PACKET, all in hex */
#include <arpa/inet.h>
#include <srtp2/srtp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int unhex(const char *text, void *to, int room) {
	int n = 0;
	while (n < room && sscanf(text + 2 * n, "%2hhx", (unsigned char *)to + n) == 1)
		n++;
	return n;
}

int main(int argc, char **argv) {
	if (argc != 5)
		return 2;
	unsigned char key[32] = {0}, mki[8];
	uint32_t packet[64];
	unhex(argv[1], key, sizeof key);
	int size = unhex(argv[4], packet, sizeof packet);
	srtp_master_key_t master = {key, mki, unhex(argv[2], mki, sizeof mki)}, *masters = &master;
	srtp_policy_t policy = {.ssrc = {ssrc_specific, ntohl(packet[2])}, .keys = &masters, .num_master_keys = 1};
	srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
	srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
	srtp_t session;
	if (srtp_init() || srtp_create(&session, &policy) || srtp_set_stream_roc(session, policy.ssrc.value, strtoul(argv[3], NULL, 16)) ||
	    srtp_unprotect_mki(session, packet, &size, 1))
		return 1;
	for (int i = 0; i < size; i++)
		printf("%02x", ((unsigned char *)packet)[i]);
	return 0;
}
