// The spec copies the bank sample to this folder.
import { BankModule } from './bank/bank.module.js';
import { listen } from './listen.js';

void listen(BankModule);
